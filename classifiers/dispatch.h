/* Hands a flow to a module: the one on its port if the content agrees, else any that knows the content, else nDPI. */
#pragma once

#include "classifiers/gather.h"
#include "classifiers/ports.h"

/* Kept with the flow until session->finished. Starts zeroed. */
struct inspection {
    struct gather opening[2]; /* bytes about which a module has said "more" */
    uint32_t state;
    uint32_t app_flow;
    uint8_t module;
    uint8_t probes;
    uint8_t app_packets;
    bool app_known;
};

void classifier_init(struct classifier *classifier, const struct port_map *ports, void *names, size_t names_size,
                     size_t buffers_size);
void classifier_free(struct classifier *classifier);

/* Asks the modules about these bytes. `*module` is set when the answer names a side. */
enum probe_answer dispatch_probe(struct probe *probe, uint8_t transport, uint8_t *module);

void dispatch_data(struct session *session, enum toward toward, struct span data);
void dispatch_gap(struct session *session, enum toward toward, uint32_t len);
uint32_t dispatch_skip(struct session *session, enum toward toward);
/* After a packet's data: shows the packet to nDPI if no module has taken the flow. */
void dispatch_packet(struct session *session, struct span ip_packet);
/* Concludes with what is known, and releases everything. */
void dispatch_close(struct session *session);
