#include "control/calls/ported.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/number.h"
#include "common/sheet.h"

/* Fifteen digits take 50 bits. */
#define ROUTE_BITS 14
#define ROUTE_MASK ((1u << ROUTE_BITS) - 1)

enum {
    COLUMN_NUMBER,
    COLUMN_ROUTING,
};

struct loading {
    struct ported_table *table;
    const struct number_plan *plan;
    struct hash_index routes;
};

static uint64_t key_of(const char *number)
{
    uint64_t value = 0;

    number_parse(span_of(number), UINT64_MAX >> ROUTE_BITS, &value);
    return value << ROUTE_BITS;
}

static int route_position(struct loading *loading, const char *routing_number)
{
    struct ported_table *table = loading->table;
    uint32_t hash = (uint32_t)hash_bytes(0, span_of(routing_number));
    struct hash_cursor cursor = hash_index_find(hash);

    for (uint32_t item; (item = hash_index_next(&loading->routes, &cursor));)
        if (!strcmp(table->routing_numbers[item - 1], routing_number))
            return (int)item - 1;
    if (table->routing_count > ROUTE_MASK)
        return -ENOSPC;
    table->routing_numbers = memory_grow(table->routing_numbers, &table->routing_capacity, table->routing_count + 1,
                                         sizeof *table->routing_numbers);
    span_to_string(span_of(routing_number), table->routing_numbers[table->routing_count++], ROUTING_NUMBER_SIZE);
    hash_index_insert(&loading->routes, hash, (uint32_t)table->routing_count);
    return (int)table->routing_count - 1;
}

/* A point can separate digits, but one alone comes from a spreadsheet: 447700900011.0 */
static bool is_decimal(struct span cell)
{
    struct span fraction = span_after(cell, span_find(cell, '.'));
    return fraction.len && span_find(span_after(fraction, 1), '.') == fraction.len - 1;
}

static int take_row(const struct sheet_row *row, void *context)
{
    struct loading *loading = context;
    struct ported_table *table = loading->table;
    struct span routing = row->cells[COLUMN_ROUTING];
    char number[IDENTITY_DIGITS_MAX + 1];
    char routing_number[ROUTING_NUMBER_SIZE] = PORTED_IN_MARK;

    for (size_t column = COLUMN_NUMBER; column <= COLUMN_ROUTING; column++)
        if (is_decimal(row->cells[column]))
            return sheet_reject(row, column, "digits (format the column as text and export again)");
    if (plan_normalize(loading->plan, row->cells[COLUMN_NUMBER], SPAN_NONE, number) != NUMBER_NATIONAL)
        return sheet_reject(row, COLUMN_NUMBER, "a number of this country, with its country code or national prefix");
    if (!span_equal_nocase(routing, SPAN(PORTED_IN_MARK)) &&
        routing_number_parse(routing, SPAN_NONE, routing_number) < 0)
        return sheet_reject(row, COLUMN_ROUTING, "a routing number, or " PORTED_IN_MARK);
    int position = route_position(loading, routing_number);
    if (position < 0)
        return sheet_reject(row, COLUMN_ROUTING, "no more than 16,384 different ones");
    table->entries = memory_grow(table->entries, &table->capacity, table->count + 1, sizeof *table->entries);
    table->entries[table->count++] = key_of(number) | (uint64_t)position;
    return 0;
}

static int compare_numbers(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a >> ROUTE_BITS;
    uint64_t second = *(const uint64_t *)b >> ROUTE_BITS;

    return (first > second) - (first < second);
}

int ported_load(struct ported_table *table, const struct number_plan *plan, const char *path)
{
    static const struct sheet_column columns[] = {{"number|msisdn", true}, {"routing_number|rn", true}, {0}};
    struct loading loading = {table, plan, {0}};

    hash_index_init(&loading.routes, 0);
    int error = sheet_read(path, columns, take_row, &loading);
    hash_index_free(&loading.routes);
    if (!error && table->count)
        qsort(table->entries, table->count, sizeof *table->entries, compare_numbers);
    for (size_t i = 1; i < table->count && !error; i++) {
        const uint64_t *pair = &table->entries[i - 1];
        if (pair[0] != pair[1] && !compare_numbers(pair, pair + 1))
            error = log_fail(-EINVAL, "%s: %" PRIu64 " has two routing numbers, %s and %s; remove one of the rows",
                             path, pair[0] >> ROUTE_BITS, table->routing_numbers[pair[0] & ROUTE_MASK],
                             table->routing_numbers[pair[1] & ROUTE_MASK]);
    }
    return error;
}

void ported_free(struct ported_table *table)
{
    free(table->entries);
    free(table->routing_numbers);
    *table = (struct ported_table){0};
}

const char *ported_find(const struct ported_table *table, const char *number)
{
    const uint64_t *found = table->count ? bsearch(&(uint64_t){key_of(number)}, table->entries, table->count,
                                                   sizeof *found, compare_numbers)
                                         : NULL;
    return found ? table->routing_numbers[*found & ROUTE_MASK] : "";
}
