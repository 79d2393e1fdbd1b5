/* A record, checked and reduced to what rating needs. */
#pragma once

#include "cdr/fields.h"
#include "control/rating/price.h"

enum item_kind {
    ITEM_DATA,
    ITEM_CALL,
    ITEM_EVENT, /* from a content server */
};

/* Its text points into the fields it was read from. */
struct item {
    struct span id, msisdn, imsi, service, detail, serving_plmn, ggsn_address, charging_id, event_source, event_id;
    struct span line, access, app, addresses[2], ports[2];
    struct price_query query; /* without the plan and the zone */
    uint64_t start_us, end_us;
    uint64_t bytes, uncharged_bytes, seconds, events;
    money amount; /* a content server's own price, or negative */
    uint8_t kind;
    uint8_t mode; /* enum mode, or UNIT_ANY when the record does not say */
    bool settled, is_udp, is_call_media;
};

/* Fails with `fields->problem` set. */
int item_read(struct item *item, struct fields *fields, struct span line);
uint64_t item_units(const struct item *item, uint8_t unit);
