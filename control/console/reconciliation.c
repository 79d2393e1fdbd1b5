#include "control/console/reconciliation.h"

/* id, the two figures that it lies between, whether it is accounted for, and what it means */
#define REASONS(X)                                                                                                     \
    X(open_flows, "forwarded", "recorded", true,                                                                       \
      "In flows that are still open. Each gets a record when it ends or reaches an interim limit.")                    \
    X(in_passing, "forwarded", "recorded", true,                                                                       \
      "On the way from a flow to its record while the figures were read. It is 0 once the link is quiet.")             \
    X(no_subscriber, "recorded", "billed", true,                                                                       \
      "From addresses that belonged to no subscriber, so there is nobody to bill.")                                    \
    X(free_service, "recorded", "billed", true, "In services that are free, or that their own server bills.")          \
    X(by_time_or_event, "recorded", "billed", true,                                                                    \
      "In services that were paid online by time or by event, not by the byte.")                                       \
    X(uncharged, "recorded", "billed", true, "Retransmissions that their rule makes free.")                            \
    X(not_reported_yet, "recorded", "billed", true,                                                                    \
      "Used on a grant. The credit session reports it when the grant runs low or ends.")                               \
    X(reported_ahead, "recorded", "billed", true, "Reported and debited already, from flows that have no record yet.") \
    X(other_ocs, "recorded", "billed", true, "Paid through an OCS that does not use this ledger.")                     \
    X(not_rated_yet, "recorded", "billed", true,                                                                       \
      "In records that rate has not read yet, or has rejected. Run tollgate rate, and see its rejects.")               \
    X(never_reported, "recorded", "billed", false,                                                                     \
      "Recorded as paid online, but no session is left to report it. Look for ALARM in control's log.")                \
    X(no_record, "recorded", "billed", false,                                                                          \
      "Billed with no record here: from another gateway or node, still in the spool, or in files since removed.")      \
    X(rated_from_records, "billed", "reported", true, "Billed from records, with no credit control.")

enum reason {
#define X(id, more, less, is_explained, meaning) REASON_##id,
    REASONS(X)
#undef X
    REASON_COUNT
};

static const struct {
    const char *name, *more, *less;
    bool is_explained;
    const char *meaning;
} reasons[REASON_COUNT] = {
#define X(id, more, less, is_explained, meaning) {#id, more, less, is_explained, meaning},
    REASONS(X)
#undef X
};

static int64_t sum_of(const uint64_t classes[BYTE_CLASSES])
{
    uint64_t sum = 0;

    for (size_t i = 0; i < BYTE_CLASSES; i++)
        sum += classes[i];
    return (int64_t)sum;
}

static void divide(const struct evidence *evidence, int64_t parts[REASON_COUNT])
{
    const struct page *page = &evidence->page;
    uint64_t online = page->recorded[BYTES_ONLINE];
    uint64_t offline = page->recorded[BYTES_OFFLINE];
    uint64_t surplus = page->reported - min_u64(page->reported, online);
    uint64_t ahead = min_u64(surplus, evidence->open[BYTES_ONLINE]);

    parts[REASON_open_flows] = sum_of(evidence->open);
    parts[REASON_in_passing] = evidence->unrecorded - sum_of(evidence->open);
    parts[REASON_no_subscriber] = (int64_t)page->recorded[BYTES_OF_NOBODY];
    parts[REASON_free_service] = (int64_t)page->recorded[BYTES_FREE];
    parts[REASON_by_time_or_event] = (int64_t)page->recorded[BYTES_BY_TIME_OR_EVENT];
    parts[REASON_uncharged] = (int64_t)page->recorded[BYTES_UNCHARGED];
    parts[!evidence->has_own_ocs         ? REASON_other_ocs
          : evidence->has_credit_session ? REASON_not_reported_yet
                                         : REASON_never_reported] = (int64_t)(online - min_u64(online, page->reported));
    parts[REASON_reported_ahead] = -(int64_t)ahead;
    parts[REASON_not_rated_yet] = (int64_t)(offline - min_u64(offline, page->rated));
    parts[REASON_no_record] = -(int64_t)(surplus - ahead + page->rated - min_u64(page->rated, offline));
    parts[REASON_rated_from_records] = (int64_t)page->rated;
}

json_t *reconcile(const struct evidence *evidence)
{
    const struct page *page = &evidence->page;
    int64_t parts[REASON_COUNT] = {0};
    json_t *differences = json_array();
    bool is_explained = true;

    divide(evidence, parts);
    for (size_t i = 0; i < REASON_COUNT; i++) {
        if (!parts[i])
            continue;
        is_explained = is_explained && reasons[i].is_explained;
        json_array_append_new(differences,
                              json_pack("{s:s,s:[s,s],s:I,s:b,s:s}", "reason", reasons[i].name, "between",
                                        reasons[i].more, reasons[i].less, "bytes", (json_int_t)parts[i], "expected",
                                        reasons[i].is_explained, "explanation", reasons[i].meaning));
    }
    return json_pack("{s:I,s:I,s:o,s:o,s:b,s:o}", "forwarded",
                     (json_int_t)sum_of(page->recorded) + evidence->unrecorded, "recorded",
                     (json_int_t)sum_of(page->recorded), "reported", json_count(page->reported), "billed",
                     json_count(page->reported + page->rated), "balanced", is_explained, "differences", differences);
}
