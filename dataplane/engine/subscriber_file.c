/* The CSV list of subscribers, for networks without RADIUS. */
#include <errno.h>

#include "common/log.h"
#include "common/names.h"
#include "common/number.h"
#include "common/sheet.h"
#include "common/text.h"
#include "dataplane/engine/settings.h"

enum column {
    ADDRESS,
    IMSI,
    MSISDN,
    PAYMENT,
    APN,
    QOS,
    RAT,
    SERVING_PLMN
};

static const struct sheet_column columns[] = {
    [ADDRESS] = {"address|ip|ip_address|subscriber_ip|prefix", true},
    [IMSI] = {"imsi", false},
    [MSISDN] = {"msisdn", false},
    [PAYMENT] = {"payment", false},
    [APN] = {"apn", false},
    [QOS] = {"qos", false},
    [RAT] = {"rat", false},
    [SERVING_PLMN] = {"serving_plmn", false},
    {0},
};

struct loader {
    struct static_subscribers *list;
    size_t capacity;
    struct names addresses;
};

static int read_bearer(const struct sheet_row *row, struct bearer *bearer)
{
    const struct span *cells = row->cells;
    int payment = text_choose(cells[PAYMENT], payment_names);

    if (sheet_identity(row, IMSI, bearer->imsi) < 0 || sheet_identity(row, MSISDN, bearer->msisdn) < 0)
        return -EINVAL;
    if (!bearer->imsi[0] && !bearer->msisdn[0])
        return sheet_reject(row, MSISDN, "an MSISDN, or else an IMSI");
    if (payment < 0)
        return sheet_reject(row, PAYMENT, "prepaid or postpaid");
    if (cells[RAT].len && bearer_rat_parse(cells[RAT], &bearer->rat) < 0)
        return sheet_reject(row, RAT, "a name such as eutran, or a number");
    if (cells[SERVING_PLMN].len && !number_is_digits(cells[SERVING_PLMN], 5, 6))
        return sheet_reject(row, SERVING_PLMN, "5 or 6 digits, leading zeros included");
    if (cells[APN].len >= sizeof bearer->apn)
        return sheet_reject(row, APN, "at most 100 characters");
    if (cells[QOS].len >= sizeof bearer->qos)
        return sheet_reject(row, QOS, "at most 75 characters");

    bearer->payment = (uint8_t)payment;
    span_lower(cells[APN], bearer->apn);
    span_put(bearer->qos, cells[QOS]);
    span_put(bearer->serving_plmn, cells[SERVING_PLMN]);
    return 0;
}

static int read_row(const struct sheet_row *row, void *context)
{
    struct loader *loader = context;
    struct static_subscribers *list = loader->list;
    struct static_subscriber subscriber = {.line = row->line};

    if (prefix_parse(row->cells[ADDRESS], &subscriber.address) < 0 || !subscriber.address.length)
        return sheet_reject(row, ADDRESS, "an IP address or prefix");
    if (read_bearer(row, &subscriber.bearer) < 0)
        return -EINVAL;

    uint32_t number = names_add(&loader->addresses,
                                (struct span){(uint8_t *)&subscriber.address, offsetof(struct prefix, length) + 1});
    if (number < list->count && memcmp(&list->items[number].bearer, &subscriber.bearer, sizeof subscriber.bearer) != 0)
        return log_fail(-EINVAL,
                        "%s:%zu: address: line %zu gives the same address with other details; remove one of the rows",
                        row->path, row->line, list->items[number].line);
    if (number == list->count) {
        list->items = memory_grow(list->items, &loader->capacity, list->count + 1, sizeof subscriber);
        list->items[list->count++] = subscriber;
    }
    return 0;
}

int static_subscribers_load(const char *path, struct static_subscribers *subscribers)
{
    struct loader loader = {.list = subscribers};

    names_init(&loader.addresses, 0);
    int error = sheet_read(path, columns, read_row, &loader);
    names_free(&loader.addresses);
    return error;
}
