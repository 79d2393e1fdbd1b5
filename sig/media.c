#include "sig/media.h"

const char *const media_kind_names[MEDIA_KIND_COUNT] = {"audio", "video", "other"};

static bool is_offer(const struct media_session *session, unsigned side, enum media_step step)
{
    if (step == STEP_PRACK)
        return !session->has_offer || session->offerer == side;
    return step == STEP_INVITE || step == STEP_UPDATE || (step != STEP_ACK && session->awaits_offer);
}

void media_follow(struct media_session *session, unsigned side, const struct sighting *sighting)
{
    if (sighting->step == STEP_FAILURE)
        session->has_offer = session->awaits_offer = false;
    if (sighting->step == STEP_INVITE)
        session->awaits_offer = !sighting->has_sdp;
    if (!sighting->has_sdp || sighting->step == STEP_OTHER || sighting->step == STEP_FAILURE)
        return;
    if (is_offer(session, side, sighting->step) || (session->has_offer && session->offerer == side)) {
        session->offer = sighting->sdp;
        session->offerer = (uint8_t)side;
        session->has_offer = true;
        session->awaits_offer = false;
        return;
    }
    /* With no open offer, it is an answer that is repeated or comes from another fork. */
    if (session->has_offer)
        session->agreed[!side] = session->offer;
    session->agreed[side] = sighting->sdp;
    session->has_offer = false;
}

const struct media_description *media_latest(const struct media_session *session, unsigned side)
{
    return session->has_offer && session->offerer == side ? &session->offer : &session->agreed[side];
}

bool media_is_open(const struct media_session *session, size_t line)
{
    const struct media_description *agreed = session->agreed;

    return line < agreed[0].count && line < agreed[1].count && agreed[0].lines[line].port && agreed[1].lines[line].port;
}
