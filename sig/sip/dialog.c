#include "sig/sip/dialog.h"

#include "common/clock.h"

static uint64_t key_of(const sip_t *sip, const char *caller_tag, bool is_terminating)
{
    return hash_bytes(hash_bytes(hash_secret() + is_terminating, span_of(sip->sip_call_id->i_id)),
                      span_of(caller_tag)) |
           1ull << 63;
}

struct sip_dialog *dialog_by_key(const struct sip_proxy *proxy, uint64_t key)
{
    struct hash_cursor cursor = hash_index_find((uint32_t)key);

    for (uint32_t number; key && (number = hash_index_next(&proxy->index, &cursor));)
        if (((struct sip_dialog *)pool_at(&proxy->dialogs, number))->key == key)
            return pool_at(&proxy->dialogs, number);
    return NULL;
}

struct sip_dialog *dialog_find(const struct sip_proxy *proxy, const sip_t *sip, bool is_terminating,
                               bool *terminal_asks)
{
    struct sip_dialog *as_caller = dialog_by_key(proxy, key_of(sip, sip->sip_from->a_tag, is_terminating));
    struct sip_dialog *dialog =
        as_caller ? as_caller : dialog_by_key(proxy, key_of(sip, sip->sip_to->a_tag, is_terminating));

    if (dialog)
        *terminal_asks = (as_caller != NULL) != is_terminating;
    return dialog;
}

static void on_silence(struct timer *timer)
{
    dialog_close(CONTAINER_OF(timer, struct sip_dialog, silence));
}

void dialog_note_activity(struct sip_dialog *dialog)
{
    timer_start(&dialog->proxy->loop->timers, &dialog->silence, clock_now_us() + dialog->proxy->settings->max_silence);
}

struct sip_dialog *dialog_open(struct sip_proxy *proxy, const sip_t *invite, bool is_terminating)
{
    uint32_t number = pool_take(&proxy->dialogs);
    struct sip_dialog *dialog = pool_at(&proxy->dialogs, number);

    if (!number)
        return NULL;
    *dialog = (struct sip_dialog){proxy, key_of(invite, invite->sip_from->a_tag, is_terminating),
                                  .is_terminating = is_terminating, .silence.expire = on_silence};
    hash_index_insert(&proxy->index, (uint32_t)dialog->key, number);
    if ((dialog->owner = proxy->events.opened(proxy->events.context, dialog)))
        return dialog;
    dialog_close(dialog);
    return NULL;
}

void dialog_close(struct sip_dialog *dialog)
{
    struct sip_proxy *proxy = dialog->proxy;
    uint32_t number = pool_number(&proxy->dialogs, dialog);

    sip_dialog_release(dialog);
    timer_stop(&proxy->loop->timers, &dialog->silence);
    if (dialog->owner)
        proxy->events.closed(dialog->owner);
    hash_index_remove(&proxy->index, (uint32_t)dialog->key, number);
    dialog->key = 0;
    pool_give(&proxy->dialogs, number);
}
