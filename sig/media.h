/* The media lines of a SIP dialog, followed through offers and answers (RFC 3264). */
#pragma once

#include "common/address.h"

/* Further lines of a description are not followed. */
#define MEDIA_LINES_MAX 8

enum media_kind {
    MEDIA_AUDIO,
    MEDIA_VIDEO,
    MEDIA_OTHER,
    MEDIA_KIND_COUNT,
};

extern const char *const media_kind_names[MEDIA_KIND_COUNT];

/* Where one side receives one line. */
struct media_end {
    struct address address;
    uint16_t port, rtcp_port; /* 0 when the line is declined */
    uint32_t kbps;            /* 0 when it is not stated */
    uint32_t formats;         /* a hash of the codecs */
    uint8_t kind;
    bool is_inactive, is_udp;
};

struct media_description {
    size_t count;
    struct media_end lines[MEDIA_LINES_MAX];
};

enum media_step {
    STEP_OTHER,
    STEP_INVITE,
    STEP_UPDATE,
    STEP_PRACK,
    STEP_ACK,
    STEP_PROGRESS, /* this and the next two are responses to INVITE, UPDATE or PRACK */
    STEP_SUCCESS,
    STEP_FAILURE,
};

/* What a passing message says about media and charging. */
struct sighting {
    uint8_t step;
    bool has_sdp;
    struct media_description sdp;
    struct span vector; /* P-Charging-Vector; no data when it is absent */
};

/* Starts zeroed. The sides are 0 and 1, as the caller chooses. */
struct media_session {
    struct media_description agreed[2], offer;
    uint8_t offerer;
    bool has_offer, awaits_offer;
};

void media_follow(struct media_session *session, unsigned side, const struct sighting *sighting);
/* The side's open offer, or else what it has agreed to. */
const struct media_description *media_latest(const struct media_session *session, unsigned side);
/* Whether both sides have agreed on a port for this line, counted from 0. */
bool media_is_open(const struct media_session *session, size_t line);
