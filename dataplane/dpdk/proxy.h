/* The inline proxy: DPDK, two ports and the threads between them. One to a process. */
#pragma once

#include "dataplane/credit/agent.h"
#include "dataplane/dpdk/settings.h"
#include "dataplane/pipeline.h"

struct proxy;

/* Finds the ports. */
int proxy_open(const struct inline_settings *settings, struct proxy **proxy);
/* How many lanes the pipeline needs. */
size_t proxy_lanes(const struct proxy *proxy);
/* Frames then wait there until proxy_start(). */
int proxy_start_ports(struct proxy *proxy);
/* `agent` is NULL without credit control. */
void proxy_start(struct proxy *proxy, struct pipeline *pipeline, struct agent *agent, bool has_had_bypass);
/* Call it often: frames for a port with no link are dropped uncounted. */
void proxy_check_links(struct proxy *proxy);
/* The ports' links, and how many frames have been read in each direction. */
json_t *proxy_status(const struct proxy *proxy);
void proxy_stop(struct proxy *proxy);
/* Closes the ports, adds to `counters` and frees the proxy. */
void proxy_close(struct proxy *proxy, struct counters *counters);
