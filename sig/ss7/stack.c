#include "sig/ss7/stack.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"

#define CONNECT_PATIENCE_US (3 * SECOND_US)

static struct map map;
static struct mailbox inbox;

static void on_mail(struct watch *watch UNUSED)
{
    const struct letters *letters = mailbox_take(&inbox);

    for (size_t i = 0; i < letters->count; i++) {
        tcap_receive(&map.tcap, letters->items[i].pointer);
        free(letters->items[i].pointer);
    }
}

struct map *ss7_start(const struct ss7_settings *settings, struct loop *loop, uint32_t dialogues_max)
{
    static struct watch watch;

    mailbox_init(&inbox);
    watch = (struct watch){.ready = on_mail, .fd = inbox.fd};
    loop_watch(loop, &watch, false);
    map.global_title = settings->global_title;
    tcap_init(&map.tcap, sccp_send, &loop->timers, settings->timeout, dialogues_max);
    return sccp_start(settings, &inbox) < 0 ? NULL : &map;
}

struct map *ss7_connect(const struct ss7_settings *settings, struct loop *loop)
{
    uint64_t until_us = clock_monotonic_us() + max_u64(CONNECT_PATIENCE_US, settings->timeout);

    if (!ss7_start(settings, loop, 1))
        return NULL;
    do
        loop_turn(loop, 5);
    while (!sccp_is_up() && clock_monotonic_us() < until_us);
    return sccp_is_up() ? &map
                        : log_fail(NULL, "no link to the STP at %s; check the ss7 section",
                                   address_text(&settings->address).text);
}
