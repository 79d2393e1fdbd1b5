/* A sound file as RTP payloads of 20 ms. */
#pragma once

#include "common/memory.h"

#define PROMPT_PAYLOAD_MAX 160
#define AMR_MODES_MAX 9

enum voice_codec {
    VOICE_PCMU,
    VOICE_PCMA,
    VOICE_AMR,
    VOICE_AMR_WB,
    VOICE_CODEC_COUNT,
};

struct voice_format {
    uint8_t codec;
    uint8_t mode; /* this and the next are for AMR and AMR-WB */
    bool is_octet_aligned;
};

/* Starts zeroed. */
struct prompt {
    size_t frames;
    int16_t *samples[2];                /* at 8 and 16 kHz */
    uint8_t *encoded[2][AMR_MODES_MAX]; /* made when first asked for */
};

int prompt_load(struct prompt *prompt, const char *path);
void prompt_free(struct prompt *prompt);
/* Returns its length. */
size_t prompt_payload(struct prompt *prompt, struct voice_format format, size_t frame, uint8_t *out);
