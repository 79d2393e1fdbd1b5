#include "control/ocs/server.h"

#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/health.h"
#include "common/log.h"
#include "sig/diameter/diameter.h"

/* Also how soon a top-up by another process is noticed. */
#define TEND_EVERY_MS 20

/* All requests that came during the last commit share the next one. */
static bool serve_group(struct ocs *ocs, const struct letters *letters)
{
    uint64_t now_us = clock_now_us();

    ledger_begin(ocs->ledger, true);
    for (size_t i = 0; i < letters->count; i++) {
        struct diameter_message *message = letters->items[i].pointer;
        ocs_serve(ocs, &message->request, &message->answer, now_us);
    }
    bool is_durable = !ledger_commit(ocs->ledger);
    for (size_t i = 0; i < letters->count; i++) {
        struct diameter_message *message = letters->items[i].pointer;
        if (!is_durable)
            message->answer = (struct credit_answer){.result = RESULT_TOO_BUSY};
        diameter_send(message);
    }
    return is_durable;
}

static void queue_reauthorization(void *letters, const struct credit_request *request)
{
    struct diameter_message *message = memory_alloc(sizeof *message);

    message->kind = DIAMETER_REAUTH;
    message->request = *request;
    letters_add(letters, (union letter){message});
}

/* False when the ledger cannot be read. */
static bool tend(struct ocs *ocs)
{
    struct letters letters = {0};

    ledger_begin(ocs->ledger, false);
    bool is_needed = ocs_needs_tending(ocs, clock_now_us());
    bool is_readable = !ledger_commit(ocs->ledger);
    if (!is_readable || !is_needed)
        return is_readable;
    ledger_begin(ocs->ledger, true);
    ocs_tend(ocs, clock_now_us(), queue_reauthorization, &letters);
    bool is_durable = !ledger_commit(ocs->ledger);
    for (size_t i = 0; i < letters.count; i++)
        if (is_durable)
            diameter_send(letters.items[i].pointer);
        else
            free(letters.items[i].pointer);
    free(letters.items);
    return true;
}

static json_t *status_of(const struct ocs_counters *counters, bool ledger_works)
{
    json_t *status = json_pack("{s:o}", "peers", diameter_peers());

    health_add(status, "ledger", "ledger", ledger_works ? "working" : "failing", ledger_works);
    return JSON_SET_COUNTS(status, {"requests", counters->requests}, {"repeated", counters->repeated},
                           {"refused", counters->refused}, {"reauthorizations", counters->reauthorizations},
                           {"reservations_expired", counters->expired});
}

int ocs_run(struct ocs *ocs, struct daemon *daemon)
{
    /* freeDiameter's threads may outlive this function. */
    static struct mailbox inbox;
    uint64_t tended_us = 0;
    bool is_readable = true;
    bool is_writable = true;

    /* Its threads inherit this. Otherwise each preempts the one before it for every single message. */
    sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
    mailbox_init(&inbox);
    int error = diameter_start(&ocs->settings->diameter, &inbox);
    if (error)
        return error;
    daemon_publish(daemon, status_of(&ocs->counters, true));
    if ((error = daemon_become_ready(daemon->settings, -1)))
        return error;
    while (!daemon_is_told_to_stop()) {
        if (diameter_has_failed())
            return log_fail(-EIO, "freeDiameter has stopped by itself; see the lines above, and start it again");
        poll(&(struct pollfd){.fd = inbox.fd, .events = POLLIN}, 1, TEND_EVERY_MS);
        const struct letters *letters = mailbox_take(&inbox);
        if (letters->count)
            is_writable = serve_group(ocs, letters);
        if (clock_monotonic_us() - tended_us >= TEND_EVERY_MS * MILLISECOND_US) {
            is_readable = tend(ocs);
            tended_us = clock_monotonic_us();
        }
        if (daemon_status_is_due(daemon))
            daemon_publish(daemon, status_of(&ocs->counters, is_readable && is_writable));
    }
    diameter_stop();
    return 0;
}
