#include "classifiers/quic_initial.h"

#include <gcrypt.h>

#include "common/log.h"
#include "common/memory.h"

#define SALT_LEN 20
#define SECRET_LEN 32
#define KEY_LEN 16
#define IV_LEN 12
#define TAG_LEN 16
#define NUMBER_MAX 4
#define PACKET_MAX 9216
/* A fuzzer cannot forge a tag, though any client can. */
#ifdef FUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION
#define CHECKS_TAG false
#else
#define CHECKS_TAG true
#endif

struct quic_version {
    uint32_t first, last;
    uint8_t initial_type;
    const char *label;
    const char *salt;
};

#define SALT_DRAFT_23 "\xc3\xee\xf7\x12\xc7\x2e\xbb\x5a\x11\xa7\xd2\x43\x2b\xb4\x63\x65\xbe\xf9\xf5\x02"
#define SALT_V1 "\x38\x76\x2c\xf7\xf5\x59\x34\xb3\x4d\x17\x9a\xe6\xa4\xc8\x0c\xad\xcc\xbb\x7f\x0a"

static const struct quic_version versions[] = {
    {1, 1, 0, "quic", SALT_V1},
    {0x6b3343cf, 0x6b3343cf, 1, "quicv2",
     "\x0d\xed\xe3\xde\xf7\x00\xa6\xdb\x81\x93\x81\xbe\x6e\x26\x9d\xcb\xf9\xbd\x2e\xd9"},
    {0x709a50c4, 0x709a50c4, 1, "quicv2",
     "\xa7\x07\xc2\x03\xa5\x9b\x47\x18\x4a\x1d\x62\xca\x57\x04\x06\xea\x7a\xe3\xe5\xd3"},
    {0xff000021, 0xff000022, 0, "quic", SALT_V1},
    {0xff00001d, 0xff000020, 0, "quic",
     "\xaf\xbf\xec\x28\x99\x93\xd2\x4c\x9e\x97\x86\xf1\x9c\x61\x11\xe0\x43\x90\xa8\x99"},
    {0xff000017, 0xff00001c, 0, "quic", SALT_DRAFT_23},
    {0xfaceb002, 0xfaceb002, 0, "quic", SALT_DRAFT_23},
};

struct quic_keys {
    gcry_cipher_hd_t header;
    gcry_cipher_hd_t payload;
    uint8_t packet[PACKET_MAX];
};

struct quic_keys *quic_keys_create(void)
{
    struct quic_keys *keys = memory_alloc(sizeof *keys);

    gcry_check_version(NULL);
    if (gcry_cipher_open(&keys->header, GCRY_CIPHER_AES128, GCRY_CIPHER_MODE_ECB, 0) ||
        gcry_cipher_open(&keys->payload, GCRY_CIPHER_AES128, GCRY_CIPHER_MODE_GCM, 0))
        log_warning("libgcrypt offers no AES-128, so QUIC flows will have no host");
    return keys;
}

void quic_keys_free(struct quic_keys *keys)
{
    gcry_cipher_close(keys->header);
    gcry_cipher_close(keys->payload);
    free(keys);
}

uint64_t quic_varint(struct reader *reader)
{
    uint8_t first = reader_byte(reader);
    size_t more = ((size_t)1 << (first >> 6)) - 1;
    return (uint64_t)(first & 0x3f) << 8 * more | reader_number(reader, more);
}

static const struct quic_version *find_version(uint64_t number)
{
    for (size_t i = 0; i < COUNT_OF(versions); i++)
        if (number >= versions[i].first && number <= versions[i].last)
            return &versions[i];
    return NULL;
}

bool quic_next_packet(struct span *datagram, struct quic_packet *packet)
{
    struct reader reader = {*datagram, false};
    uint8_t first = reader_byte(&reader);

    if (!(first & 0x80) || !(packet->version = find_version(reader_number(&reader, 4))))
        return false;
    packet->is_initial = (first >> 4 & 3) == packet->version->initial_type;
    packet->destination_id = reader_vector(&reader, 1);
    reader_vector(&reader, 1); /* source id */
    if (reader.failed || packet->destination_id.len > QUIC_ID_MAX)
        return false;
    if (packet->is_initial)
        reader_take(&reader, quic_varint(&reader)); /* token */
    uint64_t len = quic_varint(&reader);
    packet->number_at = datagram->len - reader.rest.len;
    packet->whole = span_head(*datagram, packet->number_at + len);
    *datagram = span_after(*datagram, packet->whole.len);
    return true;
}

/* HMAC-SHA-256 on the stack: libgcrypt's own allocates a context each time. */
static void hmac(struct span key, struct span message, uint8_t out[SECRET_LEN])
{
    uint8_t pad[64];
    uint8_t inner[SECRET_LEN];

    for (int pass = 0; pass < 2; pass++) {
        struct span text = pass ? (struct span){inner, sizeof inner} : message;
        gcry_buffer_t parts[] = {{.len = sizeof pad, .data = pad}, {.len = text.len, .data = (void *)text.data}};
        memset(pad, pass ? 0x5c : 0x36, sizeof pad);
        for (size_t i = 0; i < key.len; i++)
            pad[i] ^= key.data[i];
        gcry_md_hash_buffers(GCRY_MD_SHA256, 0, pass ? out : inner, parts, COUNT_OF(parts));
    }
}

/* HKDF-Expand-Label for `len` bytes, which come first in `out`. */
static void expand(const uint8_t secret[SECRET_LEN], const char *label, const char *purpose, uint8_t len,
                   uint8_t out[SECRET_LEN])
{
    char info[40] = {0, (char)len};
    char *end = stpcpy(stpcpy(stpcpy(info + 3, "tls13 "), label), purpose);

    info[2] = (char)(end - info - 3);
    end[1] = 1; /* after the empty context, the block counter */
    hmac((struct span){secret, SECRET_LEN}, (struct span){(uint8_t *)info, (size_t)(end + 2 - info)}, out);
}

static void derive(struct quic_keys *keys, const struct quic_version *version, struct span id, uint8_t iv[SECRET_LEN])
{
    uint8_t initial[SECRET_LEN];
    uint8_t client[SECRET_LEN];
    uint8_t key[SECRET_LEN];

    hmac((struct span){(const uint8_t *)version->salt, SALT_LEN}, id, initial);
    expand(initial, "client", " in", SECRET_LEN, client);
    expand(client, version->label, " hp", KEY_LEN, key);
    gcry_cipher_setkey(keys->header, key, KEY_LEN);
    expand(client, version->label, " key", KEY_LEN, key);
    gcry_cipher_setkey(keys->payload, key, KEY_LEN);
    expand(client, version->label, " iv", IV_LEN, iv);
}

struct span quic_open_initial(struct quic_keys *keys, const struct quic_packet *packet, struct span first_id)
{
    uint8_t *bytes = keys->packet;
    uint8_t *number = bytes + min_size(packet->number_at, PACKET_MAX);
    uint8_t nonce[SECRET_LEN];
    uint8_t mask[KEY_LEN];

    if (!keys->payload || packet->whole.len > PACKET_MAX ||
        packet->whole.len < packet->number_at + NUMBER_MAX + TAG_LEN)
        return SPAN_NONE;
    span_put(bytes, packet->whole);
    derive(keys, packet->version, first_id, nonce);

    gcry_cipher_encrypt(keys->header, mask, sizeof mask, number + NUMBER_MAX, sizeof mask);
    bytes[0] ^= mask[0] & 0x0f;
    size_t number_len = (bytes[0] & 3u) + 1;
    for (size_t i = 0; i < number_len; i++) {
        number[i] ^= mask[1 + i];
        nonce[IV_LEN - number_len + i] ^= number[i];
    }

    uint8_t *frames = number + number_len;
    size_t frames_len = packet->whole.len - packet->number_at - number_len - TAG_LEN;
    if (gcry_cipher_setiv(keys->payload, nonce, IV_LEN) ||
        gcry_cipher_authenticate(keys->payload, bytes, (size_t)(frames - bytes)) ||
        gcry_cipher_decrypt(keys->payload, frames, frames_len, NULL, 0) ||
        (CHECKS_TAG && gcry_cipher_checktag(keys->payload, frames + frames_len, TAG_LEN)))
        return SPAN_NONE;
    return (struct span){frames, frames_len};
}
