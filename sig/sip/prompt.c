#include "sig/sip/prompt.h"

#include <errno.h>
#include <opencore-amrnb/interf_enc.h>
#include <sndfile.h>
#include <soxr.h>
#include <stdlib.h>
#include <vo-amrwbenc/enc_if.h>

#include "common/log.h"

#define FRAME_SAMPLES 160
#define FRAMES_PER_SECOND 50
#define SECONDS_MAX 120
/* A header byte and the speech bits, as the encoders write them. */
#define STORED_FRAME_MAX 64
#define NO_MODE_REQUEST 0xf0

static const uint16_t speech_bits[2][AMR_MODES_MAX] = {{95, 103, 118, 134, 148, 159, 204, 244},
                                                       {132, 177, 253, 285, 317, 365, 397, 461, 477}};

static void resample(struct prompt *prompt, float *sound, const SF_INFO *info)
{
    size_t count = (size_t)info->frames;
    size_t channels = (size_t)info->channels;
    soxr_io_spec_t formats = soxr_io_spec(SOXR_FLOAT32_I, SOXR_INT16_I);

    for (size_t i = 0; i < count; i++) {
        float sum = 0;
        for (size_t channel = 0; channel < channels; channel++)
            sum += sound[i * channels + channel];
        sound[i] = sum / (float)channels;
    }
    prompt->frames = count * FRAMES_PER_SECOND / (size_t)info->samplerate + 1;
    for (size_t is_wide = 0; is_wide < 2; is_wide++) {
        size_t room = prompt->frames * FRAME_SAMPLES << is_wide;
        prompt->samples[is_wide] = memory_alloc(room * sizeof(int16_t));
        soxr_oneshot(info->samplerate, 8000 << is_wide, 1, sound, count, NULL, prompt->samples[is_wide], room, NULL,
                     &formats, NULL, NULL);
    }
}

int prompt_load(struct prompt *prompt, const char *path)
{
    SF_INFO info = {0};
    SNDFILE *file = sf_open(path, SFM_READ, &info);
    int error = 0;

    if (!file)
        return log_fail(-EINVAL, "cannot read the prompt %s: %s; give a WAV file", path, sf_strerror(NULL));
    if (!info.frames || info.frames / info.samplerate >= SECONDS_MAX || info.channels > 8 || info.samplerate > 192000) {
        error = log_fail(-EINVAL, "the prompt %s must have some sound, and last under %d s", path, SECONDS_MAX);
    } else {
        float *sound = memory_alloc((size_t)(info.frames * info.channels) * sizeof *sound);
        sf_readf_float(file, sound, info.frames);
        resample(prompt, sound, &info);
        free(sound);
    }
    sf_close(file);
    return error;
}

void prompt_free(struct prompt *prompt)
{
    for (size_t is_wide = 0; is_wide < 2; is_wide++) {
        free(prompt->samples[is_wide]);
        for (size_t mode = 0; mode < AMR_MODES_MAX; mode++)
            free(prompt->encoded[is_wide][mode]);
    }
}

/* G.711: a sign, a segment of three bits and four bits within it. */
static uint8_t compand(int16_t sample, bool is_a_law)
{
    unsigned magnitude = min_u32((unsigned)(sample < 0 ? ~sample : sample) + (is_a_law ? 0 : 132), INT16_MAX);
    unsigned segment = 24 - (unsigned)__builtin_clz(magnitude | 0xff);
    unsigned code = segment << 4 | (magnitude >> (is_a_law && !segment ? 4 : segment + 3) & 15);

    return (uint8_t)((code | (sample < 0 ? 0x80 : 0)) ^ (is_a_law ? 0xd5 : 0xff));
}

static uint8_t *encode_amr(const struct prompt *prompt, bool is_wide, uint8_t mode)
{
    uint8_t *frames = memory_alloc(prompt->frames * STORED_FRAME_MAX);
    void *encoder = is_wide ? E_IF_init() : Encoder_Interface_init(false);

    for (size_t frame = 0; frame < prompt->frames; frame++) {
        /* The encoders change their input. */
        int16_t samples[2 * FRAME_SAMPLES];
        memcpy(samples, prompt->samples[is_wide] + (frame * FRAME_SAMPLES << is_wide), sizeof samples >> !is_wide);
        if (is_wide)
            E_IF_encode(encoder, mode, samples, frames + frame * STORED_FRAME_MAX, false);
        else
            Encoder_Interface_Encode(encoder, mode, samples, frames + frame * STORED_FRAME_MAX, true);
    }
    (is_wide ? E_IF_exit : Encoder_Interface_exit)(encoder);
    return frames;
}

/* RFC 4867, 4.3 and 4.4. */
static size_t pack_amr(const uint8_t *stored, size_t bits, bool is_octet_aligned, uint8_t *out)
{
    size_t bytes = (bits + 7) / 8;

    if (is_octet_aligned) {
        out[0] = NO_MODE_REQUEST;
        memcpy(out + 1, stored, 1 + bytes);
        return 2 + bytes;
    }
    out[0] = (uint8_t)(NO_MODE_REQUEST | stored[0] >> 4);
    out[1] = (uint8_t)(stored[0] << 4 & 0xc0);
    for (size_t i = 1; i <= bytes; i++) {
        out[i] |= stored[i] >> 2;
        out[i + 1] = (uint8_t)(stored[i] << 6);
    }
    return (10 + bits + 7) / 8;
}

size_t prompt_payload(struct prompt *prompt, struct voice_format format, size_t frame, uint8_t *out)
{
    bool is_wide = format.codec == VOICE_AMR_WB;
    uint8_t **encoded = &prompt->encoded[is_wide][format.mode];

    if (format.codec < VOICE_AMR) {
        for (size_t i = 0; i < FRAME_SAMPLES; i++)
            out[i] = compand(prompt->samples[0][frame * FRAME_SAMPLES + i], format.codec == VOICE_PCMA);
        return FRAME_SAMPLES;
    }
    if (!*encoded)
        *encoded = encode_amr(prompt, is_wide, format.mode);
    return pack_amr(*encoded + frame * STORED_FRAME_MAX, speech_bits[is_wide][format.mode], format.is_octet_aligned,
                    out);
}
