#include "common/codec.h"

#include "common/number.h"

#define NUMBER_BYTES_MAX 10

uint64_t codec_number(struct codec *codec, uint64_t value, uint64_t max)
{
    if (codec->out) {
        uint8_t *start = buffer_reserve(codec->out, NUMBER_BYTES_MAX);
        uint8_t *out = start;
        uint64_t rest = value;
        for (; rest >= 0x80; rest >>= 7)
            *out++ = (uint8_t)(rest | 0x80);
        *out++ = (uint8_t)rest;
        codec->out->len += (size_t)(out - start);
        return value;
    }
    uint8_t byte = 0x80;
    value = 0;
    for (unsigned shift = 0; byte & 0x80 && shift < 64; shift += 7) {
        byte = reader_byte(&codec->in);
        value |= (uint64_t)(byte & 0x7f) << shift;
    }
    codec->in.failed |= value > max || byte & 0x80;
    return codec->in.failed ? 0 : value;
}

void codec_bytes(struct codec *codec, void *bytes, size_t len)
{
    if (codec->out)
        buffer_append(codec->out, (struct span){bytes, len});
    else
        span_put(bytes, reader_take(&codec->in, len));
}

void codec_text(struct codec *codec, char *text, size_t size)
{
    if (!codec->out)
        memset(text, 0, size);
    codec_bytes(codec, text, codec_number(codec, strlen(text), size - 1));
}

void codec_prefix(struct codec *codec, struct prefix *prefix)
{
    if (CODE_UP_TO(codec, prefix->length, 128))
        codec_bytes(codec, &prefix->base, sizeof prefix->base);
}

static void code_digits(struct codec *codec, char *digits, size_t size)
{
    codec_text(codec, digits, size);
    codec->in.failed |= !number_is_digits(span_of(digits), 0, size);
}

void codec_bearer(struct codec *codec, struct bearer *bearer)
{
    codec_bytes(codec, &bearer->ggsn, sizeof bearer->ggsn);
    codec_bytes(codec, &bearer->sgsn, sizeof bearer->sgsn);
    CODE(codec, bearer->charging_id);
    CODE(codec, bearer->has_charging_id);
    CODE_UP_TO(codec, bearer->payment, PAYMENT_POSTPAID);
    CODE(codec, bearer->rat);
    code_digits(codec, bearer->imsi, sizeof bearer->imsi);
    code_digits(codec, bearer->msisdn, sizeof bearer->msisdn);
    code_digits(codec, bearer->serving_plmn, sizeof bearer->serving_plmn);
    CODE_TEXT(codec, bearer->apn);
    CODE_TEXT(codec, bearer->qos);
}
