/* The life of one quota. */
#include "common/clock.h"
#include "dataplane/credit/table.h"

/* What happens to a packet that does not fit. */
static const struct {
    uint8_t next;
    uint8_t admission;
    uint8_t reason;
    bool asks;
} when_short[] = {
    [QUOTA_NONE] = {QUOTA_NONE, MUST_WAIT, REPORT_EXHAUSTED, true},
    /* Nothing more passes, so that a small packet cannot overtake those that wait. */
    [QUOTA_GRANTED] = {QUOTA_NONE, MUST_WAIT, REPORT_EXHAUSTED, true},
    [QUOTA_FINAL] = {QUOTA_BLOCKED, REFUSED, REPORT_FINAL, false},
    [QUOTA_BLOCKED] = {QUOTA_BLOCKED, REFUSED, REPORT_EXHAUSTED, true},
};

static uint64_t total_of(const struct quota *quota)
{
    return quota->used[0] + quota->used[1] + quota->set_aside;
}

static bool has_grant(const struct quota *quota)
{
    return quota->state == QUOTA_GRANTED || quota->state == QUOTA_FINAL;
}

static uint64_t room_in(const struct quota *quota)
{
    return has_grant(quota) ? quota->limit - min_u64(quota->limit, total_of(quota)) : 0;
}

static struct quota *enter(struct claim claim)
{
    credit_lock(claim.slot);
    return &claim.slot->quotas[claim.quota];
}

static void leave(struct claim claim)
{
    bool posts = claim.slot->quotas[claim.quota].reason && !claim.slot->is_posted;

    claim.slot->is_posted |= posts;
    credit_unlock(claim.slot);
    if (UNLIKELY(posts))
        mailbox_post(&claim.table->reporting_slots,
                     (union letter){.number = (uint64_t)(claim.slot - claim.table->slots)}, SIZE_MAX);
}

static void report(struct quota *quota, enum report_reason reason, bool asks)
{
    if (quota->has_asked)
        return;
    quota->reason = (uint8_t)reason;
    quota->has_asked = asks;
}

static void set_state(struct claim claim, struct quota *quota, uint8_t state)
{
    quota->state = state;
    if (state == QUOTA_BLOCKED)
        quota->threshold = claim.now_us + claim.table->settings->retry_time;
}

static void note_use(struct claim claim, struct quota *quota)
{
    quota->used_us = claim.now_us;
    if (quota->state == QUOTA_GRANTED && total_of(quota) >= quota->threshold)
        report(quota, REPORT_THRESHOLD, true);
}

static enum admission fall_short(struct claim claim, struct quota *quota)
{
    uint8_t state = quota->state;

    quota->refused_us = claim.now_us;
    /* An OCS that grants no more than is held already must not be asked in a loop. */
    if (state == QUOTA_GRANTED && quota->unit == MODE_EVENT && quota->has_no_room)
        return MUST_WAIT;
    if (state != QUOTA_BLOCKED || claim.now_us >= quota->threshold) {
        report(quota, when_short[state].reason, when_short[state].asks);
        set_state(claim, quota, when_short[state].next);
    }
    return when_short[state].admission;
}

unsigned credit_find_quota(struct credit_slot *slot, uint32_t rating_group, uint8_t unit)
{
    unsigned found = 0;

    credit_lock(slot);
    while (found < slot->count &&
           (slot->quotas[found].rating_group != rating_group || slot->quotas[found].unit != unit))
        found++;
    if (found == slot->count && found < SLOT_QUOTAS)
        slot->quotas[slot->count++] = (struct quota){.rating_group = rating_group, .unit = unit & 3u};
    credit_unlock(slot);
    return found;
}

enum admission credit_take(struct claim claim, uint64_t amount, unsigned direction, bool is_forced)
{
    struct quota *quota = enter(claim);
    enum admission admission = quota->state == QUOTA_OFFLINE ? ADMITTED_OFFLINE : ADMITTED;

    if (UNLIKELY(admission == ADMITTED && room_in(quota) < max_u64(amount, 1)))
        admission = fall_short(claim, quota);
    if (is_forced && admission > ADMITTED_OFFLINE)
        admission = ADMITTED;
    if (admission == ADMITTED) {
        *(direction == SET_ASIDE ? &quota->set_aside : &quota->used[direction]) += amount;
        note_use(claim, quota);
    }
    leave(claim);
    return admission;
}

bool credit_take_quickly(struct credit_slot *slot, unsigned number, uint64_t bytes, unsigned direction, uint64_t now_us)
{
    struct quota *quota = &slot->quotas[number];

    credit_lock(slot);
    bool is_ample = quota->state == QUOTA_GRANTED && total_of(quota) + bytes < min_u64(quota->threshold, quota->limit);
    if (LIKELY(is_ample)) {
        quota->used[direction] += bytes;
        quota->used_us = now_us;
    }
    credit_unlock(slot);
    return is_ample;
}

uint64_t credit_take_seconds(struct claim claim, uint64_t seconds, bool *is_online)
{
    struct quota *quota = enter(claim);

    if ((*is_online = quota->state != QUOTA_OFFLINE)) {
        /* A stream's clock runs on while its packets are refused. */
        seconds = min_u64(min_u64(seconds, room_in(quota)),
                          (claim.now_us - min_u64(quota->refused_us, claim.now_us)) / SECOND_US + 1);
        quota->used[0] += seconds;
        note_use(claim, quota);
    }
    leave(claim);
    return seconds;
}

/* What such flows turned out to owe beyond a grant counts against the allowance, so it cannot be had twice. */
bool credit_take_grace(struct claim claim, uint64_t bytes)
{
    struct credit_slot *slot = claim.slot;

    credit_lock(slot);
    uint64_t owed = slot->on_grace + bytes;
    for (const struct quota *quota = slot->quotas; quota < slot->quotas + slot->count; quota++)
        if (quota->unit == MODE_VOLUME && quota->state != QUOTA_OFFLINE)
            owed += total_of(quota) - min_u64(total_of(quota), quota->limit);
    bool fits = owed <= claim.table->settings->grace;
    slot->on_grace += fits ? bytes : 0;
    credit_unlock(slot);
    return fits;
}

void credit_release(struct claim claim, uint64_t amount)
{
    uint64_t *held = claim.quota == NO_QUOTA ? &claim.slot->on_grace : &claim.slot->quotas[claim.quota].set_aside;

    credit_lock(claim.slot);
    *held -= min_u64(*held, amount);
    credit_unlock(claim.slot);
}

bool credit_use(struct claim claim, const uint64_t used[2])
{
    struct quota *quota = enter(claim);
    bool is_online = quota->state != QUOTA_OFFLINE;

    if (is_online && used[0] + used[1]) {
        quota->used[0] += used[0];
        quota->used[1] += used[1];
        quota->used_us = claim.now_us;
        /* An event is paid at once, and its successor asks anew. */
        if (quota->unit == MODE_EVENT && has_grant(quota))
            quota->state = QUOTA_NONE;
        if (!has_grant(quota))
            report(quota, REPORT_EXHAUSTED, quota->unit == MODE_EVENT && quota->set_aside > used[0]);
    }
    leave(claim);
    return is_online;
}

void credit_apply_grant(struct claim claim, const struct link_grant *grant)
{
    struct quota *quota = enter(claim);

    quota->threshold = grant->threshold;
    set_state(claim, quota, grant->state);
    quota->has_asked = false;
    quota->used_us = claim.now_us;
    /* Without a grant the old limit stays, to show what was used beyond it. */
    if (has_grant(quota))
        quota->limit = grant->limit;
    quota->has_no_room = !room_in(quota);
    leave(claim);
    claim.table->generation++;
}

void credit_recall(struct claim claim, enum report_reason reason, uint64_t idle_us)
{
    struct quota *quota = enter(claim);
    bool is_idle = !quota->set_aside && claim.now_us >= quota->used_us + idle_us;

    if (has_grant(quota) && is_idle && !quota->has_asked) {
        quota->state = QUOTA_NONE;
        report(quota, reason, false);
    } else if (reason != REPORT_HOLDING_TIME && (has_grant(quota) || quota->state == QUOTA_BLOCKED)) {
        quota->state = has_grant(quota) ? quota->state : QUOTA_NONE;
        report(quota, reason, true);
    }
    leave(claim);
}
