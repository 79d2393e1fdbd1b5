/*
 * A record that is being read, as the text of each field. It comes from a line of JSON, parsed in place because
 * rating reads every record and builds no tree, or from a row of CSV.
 */
#pragma once

#include "common/memory.h"

#define RECORD_LINE_MAX (64 * KIB)

/* In the order of the CSV columns. New fields go at the end. */
/* clang-format off */
#define RECORD_FIELDS(X) \
    X(v, NUMBER) X(id, TEXT) X(type, TEXT) X(start, TEXT) X(end, TEXT) X(cause, TEXT) X(imsi, TEXT) X(msisdn, TEXT) \
    X(payment, TEXT) X(apn, TEXT) X(qos, TEXT) X(charging_id, NUMBER) X(ggsn_address, TEXT) X(sgsn_address, TEXT) \
    X(rat, TEXT) X(serving_plmn, TEXT) X(subscriber_ip, TEXT) X(subscriber_port, NUMBER) X(server_ip, TEXT) \
    X(server_port, NUMBER) X(transport, TEXT) X(module, TEXT) X(app, TEXT) X(host, TEXT) X(url, TEXT) \
    X(method, TEXT) X(status, NUMBER) X(mms, TEXT) X(service, TEXT) X(rating_group, NUMBER) X(mode, TEXT) \
    X(bytes_up, NUMBER) X(bytes_down, NUMBER) X(packets_up, NUMBER) X(packets_down, NUMBER) \
    X(retransmitted_bytes_up, NUMBER) X(retransmitted_bytes_down, NUMBER) X(uncharged_bytes, NUMBER) \
    X(events, NUMBER) X(seconds, NUMBER) X(settled, BOOLEAN) X(flags, LIST) X(event_id, TEXT) X(source, TEXT) \
    X(amount, TEXT) X(caller, TEXT) X(callee, TEXT) X(direction, TEXT) X(network, TEXT) X(icid, TEXT) \
    X(routing_number, TEXT) X(roaming, BOOLEAN) X(roaming_number, TEXT) X(msc_address, TEXT) X(cell, TEXT) \
    X(partner, TEXT) X(visited_amount, TEXT) X(home_amount, TEXT) X(tariff, TEXT) X(visited_tariff, TEXT) \
    X(access, LIST)
/* clang-format on */

enum field_type {
    TYPE_TEXT,
    TYPE_NUMBER,
    TYPE_BOOLEAN,
    TYPE_LIST,
};

enum field {
#define X(name, type) FIELD_##name,
    RECORD_FIELDS(X)
#undef X
    FIELD_COUNT
};

struct field_info {
    struct span name;
    enum field_type type;
};

extern const struct field_info field_infos[FIELD_COUNT];

struct fields {
    /* Text without quotes or escapes, anything else as JSON has it. Empty when absent or null. */
    struct span of[FIELD_COUNT];
    char problem[128];
    uint8_t spare[RECORD_LINE_MAX]; /* for text that had escapes */
};

/* FIELD_COUNT for a name that this release does not know. */
enum field field_find(struct span name);

/* Unknown members are passed over. Fails with `problem` set; nothing is logged. */
int fields_from_json(struct fields *fields, struct span line);
/* These fail with `problem` set. An absent number is 0. */
int fields_number(struct fields *fields, enum field field, uint64_t max, uint64_t *value);
int fields_time(struct fields *fields, enum field field, uint64_t *time_us);
/* Sets `problem` and returns -EINVAL. */
int fields_refuse(struct fields *fields, const char *format, ...) PRINTF_LIKE(2);
