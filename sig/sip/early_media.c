/* An announcement before the call (RFC 4240). The caller hears it in an early dialog of its own, as from a fork. */
#include "common/clock.h"
#include "sig/sip/call.h"

#define SETUP_PATIENCE_US (2 * SECOND_US)

void early_media_stop(struct sip_call *call)
{
    if (call->media.tag)
        call_send_own(call, SIDE_MEDIA, &call->media, sip_method_bye, 2);
    call->media.tag = NULL;
}

void early_media_acknowledge(struct sip_call *call)
{
    call_send_own(call, SIDE_MEDIA, &call->media, sip_method_ack, 1);
}

static void finish(struct sip_call *call, bool was_played)
{
    early_media_stop(call);
    call_cancel_onward(call);
    timer_stop(&call->b2bua->loop->timers, &call->timer);
    call->b2bua->events.announced(call->owner, was_played);
}

static void on_limit(struct timer *timer)
{
    struct sip_call *call = CONTAINER_OF(timer, struct sip_call, timer);
    finish(call, call->media.tag);
}

static int on_response(void *context, nta_outgoing_t *onward, const sip_t *sip)
{
    struct sip_call *call = context;
    int status = nta_outgoing_status(onward);

    if (status < 200)
        return 0;
    if (status < 300 && sip && sip->sip_to->a_tag) {
        call_learn_onward_path(call, &call->media);
        early_media_acknowledge(call);
    }
    bool plays = call->media.tag && sofia_has_sdp(sip);
    if (plays) {
        call->own_tag = su_strdup(call->home, nta_incoming_tag(call->invite, NULL));
        nta_incoming_treply(call->invite, SIP_183_SESSION_PROGRESS, SIPTAG_CONTACT(call->b2bua->contact),
                            SIPTAG_RECORD_ROUTE((sip_record_route_t *)call->caller.route),
                            SIPTAG_HEADER_STR("P-Early-Media: sendonly"), SIPTAG_CONTENT_TYPE(sip->sip_content_type),
                            SIPTAG_PAYLOAD(sip->sip_payload), TAG_END());
        timer_start(&call->b2bua->loop->timers, &call->timer, clock_now_us() + call->announcement_limit_us);
    }
    nta_outgoing_destroy(onward);
    call->onward = NULL;
    if (!plays)
        finish(call, false);
    return 0;
}

void early_media_take_request(struct sip_call *call, nta_incoming_t *request)
{
    bool is_bye = nta_incoming_method(request) == sip_method_bye;
    int status = !call->media.tag ? 481 : is_bye ? 200 : 488;

    nta_incoming_treply(request, status, sip_status_phrase(status), TAG_END());
    nta_incoming_destroy(request);
    if (status == 200) {
        call->media.tag = NULL;
        finish(call, true);
    }
}

bool sip_call_announce(struct sip_call *call, const char *server, uint64_t limit_us)
{
    msg_t *invite = nta_incoming_getrequest(call->invite);
    const sip_t *offer = sip_object(invite);

    if (sofia_has_sdp(offer) && (call->media.target = url_make(call->home, server))) {
        call->media_to = sip_to_create(call->home, (const url_string_t *)call->media.target);
        call_name_side(call, SIDE_MEDIA, NULL);
        msg_t *request = call_new_request(call, SIDE_MEDIA, &call->media, sip_method_invite, 1);
        sip_add_tl(request, sip_object(request), SIPTAG_CONTACT(call->b2bua->contact),
                   SIPTAG_CONTENT_TYPE(offer->sip_content_type), SIPTAG_PAYLOAD(offer->sip_payload), TAG_END());
        call->onward = relay_send(call->b2bua, request, &call->media, on_response, call);
    }
    msg_destroy(invite);
    call->announcement_limit_us = limit_us;
    call->timer.expire = on_limit;
    if (call->onward)
        timer_start(&call->b2bua->loop->timers, &call->timer, clock_now_us() + SETUP_PATIENCE_US);
    return call->onward;
}
