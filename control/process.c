#include "control/process.h"

#include <errno.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "control/data/bearers.h"
#include "sig/diameter/diameter.h"

#define TURN_MS 50
#define FIRST_CONNECTION_US (500 * MILLISECOND_US)

struct control {
    struct loop loop;
    struct store store;
    struct mailbox inbox;
    struct watch inbox_watch;
    struct letters to_diameter;
    struct bearers bearers;
};

static void on_diameter(struct watch *watch)
{
    struct control *control = CONTAINER_OF(watch, struct control, inbox_watch);
    const struct letters *letters = mailbox_take(&control->inbox);
    struct gy *gy = &control->bearers.gy;

    for (size_t i = 0; i < letters->count; i++) {
        struct diameter_message *message = letters->items[i].pointer;
        if (message->kind == DIAMETER_CREDIT_ANSWER) {
            gy_take_answer(gy, message->server, &message->request, &message->answer);
            free(message);
            continue;
        }
        message->answer.result =
            (message->kind == DIAMETER_REAUTH ? gy_reauthorize : gy_abort)(gy, message->request.session_id);
        letters_add(&control->to_diameter, (union letter){message});
    }
}

static int end_turn(struct control *control)
{
    gy_flush(&control->bearers.gy);
    if (store_commit(&control->store) < 0)
        return log_fail(-EIO, "control cannot go on without its state on disk");
    for (size_t i = 0; i < control->to_diameter.count; i++)
        diameter_send(control->to_diameter.items[i].pointer);
    control->to_diameter.count = 0;
    bearers_release(&control->bearers);
    return diameter_has_failed() ? log_fail(-EIO, "freeDiameter has stopped by itself") : 0;
}

static void publish(const struct control *control, struct daemon *daemon)
{
    json_t *status = json_pack("{s:o}", "peers", diameter_peers());

    bearers_add_status(&control->bearers, status);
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
    daemon_say_ready();
    while (!error && !daemon_is_told_to_stop()) {
        loop_turn(&control->loop, TURN_MS);
        error = end_turn(control);
        if (daemon_status_is_due(daemon))
            publish(control, daemon);
    }
    diameter_stop();
    return error;
}

int control_run(const struct control_options *options, struct daemon *daemon)
{
    /* freeDiameter's threads may outlive this function. */
    static struct control control;

    loop_init(&control.loop);
    mailbox_init(&control.inbox);
    int error = store_open(&control.store, options->state_dir);
    if (!error) {
        error = bearers_open(&control.bearers,
                             &(struct bearers_options){options->settings, options->radius, options->subscribers,
                                                       options->state_dir, &control.loop, &control.store,
                                                       &control.to_diameter});
        if (!error)
            error = diameter_start(&options->settings->diameter, &control.inbox);
        if (!error)
            error = serve(&control, daemon);
        bearers_close(&control.bearers);
    }
    store_close(&control.store);
    loop_free(&control.loop);
    return error;
}
