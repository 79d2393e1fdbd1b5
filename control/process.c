#include "control/process.h"

#include <errno.h>
#include <stdlib.h>

#include "cdr/delivery.h"
#include "common/clock.h"
#include "common/health.h"
#include "common/log.h"
#include "control/access/access.h"
#include "control/calls/calls.h"
#include "control/data/bearers.h"
#include "control/desk.h"
#include "control/tracing.h"
#include "sig/diameter/diameter.h"
#include "sig/sip/root.h"

#define TURN_MS 50
#define GATHER_US (4 * MILLISECOND_US)
#define LAST_REPORTS_US (2 * SECOND_US)
#define FIRST_CONNECTION_US (500 * MILLISECOND_US)

struct control {
    struct loop loop;
    struct store store;
    struct mailbox inbox;
    struct watch inbox_watch;
    struct letters to_diameter;
    struct bearers bearers;
    struct calls calls;
    struct access access;
    struct desk desk;
    bool has_sip, is_gathering;
    uint64_t flushed_us;
    struct sink *sink; /* for the records of calls; NULL when none are served */
};

static void on_diameter(struct watch *watch)
{
    struct control *control = CONTAINER_OF(watch, struct control, inbox_watch);
    const struct letters *letters = mailbox_take(&control->inbox);
    struct gy *gy = &control->bearers.gy;

    for (size_t i = 0; i < letters->count; i++) {
        struct diameter_message *message = letters->items[i].pointer;
        tracing_note_diameter(message, true);
        bool is_for_call = control->sink && calls_take_diameter(&control->calls, message);
        if (message->kind == DIAMETER_CREDIT_ANSWER) {
            if (!is_for_call)
                gy_take_answer(gy, message->server, &message->request, &message->answer);
            free(message);
            continue;
        }
        if (!is_for_call)
            message->answer.result =
                (message->kind == DIAMETER_REAUTH ? gy_reauthorize : gy_abort)(gy, message->request.session_id);
        letters_add(&control->to_diameter, (union letter){message});
    }
}

static void send_requests(struct control *control)
{
    for (size_t i = 0; i < control->to_diameter.count; i++) {
        tracing_note_diameter(control->to_diameter.items[i].pointer, false);
        diameter_send(control->to_diameter.items[i].pointer);
    }
    control->to_diameter.count = 0;
}

static int take_turn(struct control *control)
{
    (control->has_sip ? sip_turn : loop_turn)(&control->loop, control->is_gathering ? 1 : TURN_MS);
    access_flush(&control->access);
    if (control->bearers.has_new_inline)
        calls_announce_media(&control->calls);
    control->bearers.has_new_inline = false;
    gy_flush(&control->bearers.gy);
    /* Calls are stored before their requests leave. Under load, a few turns share one commit. */
    control->is_gathering = control->calls.changed.count && clock_monotonic_us() - control->flushed_us < GATHER_US;
    if (control->calls.changed.count && !control->is_gathering)
        control->flushed_us = clock_monotonic_us();
    if ((control->sink && !control->is_gathering && calls_flush(&control->calls) < 0) ||
        store_commit(&control->store) < 0)
        return log_fail(-EIO, "control cannot go on without its state on disk; free some disk, and start it again");
    if (!control->is_gathering)
        send_requests(control);
    bearers_release(&control->bearers);
    return diameter_has_failed()
               ? log_fail(-EIO, "freeDiameter has stopped by itself; see the lines above, and start it again")
               : 0;
}

static void describe(void *context, const char *msisdn, json_t *answer)
{
    const struct control *control = context;

    bearers_describe(&control->bearers, msisdn, answer);
    if (control->sink)
        calls_describe(&control->calls, msisdn, json_object_get(answer, "calls"));
}

static void publish(const struct control *control, struct daemon *daemon)
{
    json_t *peers = diameter_peers();
    json_t *status = json_pack("{s:o}", "peers", peers);

    for (size_t i = 0; i < json_array_size(peers); i++) {
        const char *state = json_get_text(json_array_get(peers, i), "state");

        health_add(status, "ocs", json_get_text(json_array_get(peers, i), "name"), state, !strcmp(state, "open"));
    }
    if (control->sink)
        delivery_add_status(control->sink, status);

    bearers_add_status(&control->bearers, status);
    if (control->sink)
        calls_add_status(&control->calls, status);
    if (control->access.proxy)
        access_add_status(&control->access, status);
    daemon_publish(daemon, status);
}

static int serve(struct control *control, struct daemon *daemon)
{
    int error = 0;

    control->inbox_watch = (struct watch){.ready = on_diameter, .fd = control->inbox.fd};
    loop_watch(&control->loop, &control->inbox_watch, false);
    for (uint64_t until_us = clock_monotonic_us() + FIRST_CONNECTION_US;
         !diameter_server_is_open(0) && clock_monotonic_us() < until_us;)
        clock_sleep(2 * MILLISECOND_US);
    publish(control, daemon);
    error = daemon_become_ready(daemon->settings, -1);
    while (!error && !daemon_is_told_to_stop()) {
        error = take_turn(control);
        if (daemon_status_is_due(daemon))
            publish(control, daemon);
    }
    calls_stop(&control->calls);
    for (uint64_t until_us = clock_monotonic_us() + LAST_REPORTS_US;
         !error && (control->calls.pool.used || control->is_gathering) && clock_monotonic_us() < until_us;)
        error = take_turn(control);
    diameter_stop();
    return error;
}

static int open_calls(struct control *control, const struct control_options *options)
{
    int error = delivery_open(&(struct delivery_options){options->records, options->state_dir, "control", true},
                              &control->sink);

    if (error == -EBUSY)
        return log_fail(error, "tollgate deliver is emptying control's spool; start again when it has finished");
    return error ? error
                 : calls_open(&control->calls,
                              &(struct calls_options){options->calls,
                                                      options->settings,
                                                      options->plan,
                                                      options->ss7,
                                                      options->camel,
                                                      &control->loop,
                                                      control->sink,
                                                      &control->to_diameter,
                                                      {options->calls->media_kbps, &control->bearers.subscribers,
                                                       bearers_tell_inline, &control->bearers},
                                                      options->state_dir});
}

int control_run(const struct control_options *options, struct daemon *daemon)
{
    /* freeDiameter's threads may outlive this function. */
    static struct control control;

    loop_init(&control.loop);
    mailbox_init(&control.inbox);
    int error = store_open(&control.store, options->state_dir, "control.sqlite", true);
    if (!error) {
        error = bearers_open(&control.bearers,
                             &(struct bearers_options){options->settings, options->radius, options->subscribers,
                                                       options->state_dir, &control.loop, &control.store,
                                                       &control.to_diameter});
        if ((control.has_sip = options->calls->sip.trusted.count || options->access->sip.next_hop))
            sip_start(&control.loop);
        if (!error && options->access->sip.next_hop)
            error = access_open(&control.access, options->access, &control.bearers.subscribers, &control.loop);
        if (!error && options->calls->sip.trusted.count)
            error = open_calls(&control, options);
        control.desk = (struct desk){describe, &control, .loop = NULL};
        if (!error)
            error = desk_open(&control.desk, &control.loop, options->state_dir);
        if (!error)
            error = diameter_start(&options->settings->diameter, &control.inbox);
        if (!error)
            error = serve(&control, daemon);
        if (control.sink) {
            calls_close(&control.calls);
            error = control.sink->close(control.sink) < 0 ? -EIO : error;
        }
        desk_close(&control.desk);
        access_close(&control.access);
        bearers_close(&control.bearers);
    }
    store_close(&control.store);
    loop_free(&control.loop);
    return error;
}
