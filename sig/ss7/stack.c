#include "sig/ss7/stack.h"

#include <stdlib.h>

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
