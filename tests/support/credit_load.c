/*
 * credit_load PORT SESSIONS ACCOUNTS UPDATES: opens the sessions, then sends updates to them in random order with a
 * fixed number in flight. It prints the updates' rate and their 99th percentile latency in microseconds.
 */
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/hash.h"
#include "common/memory.h"
#include "common/socket.h"

#define IN_FLIGHT 1000
#define FIRST_MSISDN 447800000000

static struct buffer out;
static uint64_t *sent_us, *took_us;

static void put_u32(uint32_t value)
{
    value = htobe32(value);
    buffer_append(&out, (struct span){(uint8_t *)&value, sizeof value});
}

/* Returns where it starts, for close_part(). */
static size_t open_part(uint32_t first, uint32_t second)
{
    put_u32(first);
    put_u32(second);
    return out.len - 8;
}

static void close_part(size_t start, size_t length_at)
{
    uint32_t len = htobe32((uint32_t)(out.len - start));

    memcpy(out.data + start + length_at, (uint8_t *)&len + 1, 3);
    buffer_append(&out, (struct span){(const uint8_t *)"\0\0\0", -(out.len - start) % 4});
}

static size_t open_avp(uint32_t code)
{
    return open_part(code, code == 269 ? 0 : 0x40000000);
}

static void put_bytes(uint32_t code, struct span value)
{
    size_t start = open_avp(code);
    buffer_append(&out, value);
    close_part(start, 5);
}

static void put_number(uint32_t code, uint32_t value)
{
    put_bytes(code, (struct span){(uint8_t *)&(uint32_t){htobe32(value)}, 4});
}

static void put_octets(uint32_t code, uint64_t octets)
{
    size_t start = open_avp(code);
    put_bytes(421, (struct span){(uint8_t *)&(uint64_t){htobe64(octets)}, 8});
    close_part(start, 5);
}

static size_t open_request(uint32_t flags_and_command, uint32_t application, uint32_t id)
{
    size_t start = open_part(1 << 24, flags_and_command);

    put_u32(application);
    put_u32(id);
    put_u32(id);
    return start;
}

static void put_origin(void)
{
    put_bytes(264, SPAN("load.lab.example"));
    put_bytes(296, SPAN("lab.example"));
    put_number(258, 4);
}

static void put_credit_request(uint32_t id, uint32_t session, uint32_t number, uint32_t accounts)
{
    char text[64];
    size_t message = open_request(0xc0000000 | 272, 4, id);

    snprintf(text, sizeof text, "load.lab.example;%u;%u", (uint32_t)hash_mix(session), session);
    put_bytes(263, span_of(text));
    put_origin();
    put_bytes(283, SPAN("lab.example"));
    put_bytes(461, SPAN("32251@3gpp.org"));
    put_number(416, number ? 2 : 1);
    put_number(415, number);
    size_t group = open_avp(443);
    put_number(450, 0);
    snprintf(text, sizeof text, "%ld", FIRST_MSISDN + session % accounts);
    put_bytes(444, span_of(text));
    close_part(group, 5);
    group = open_avp(456);
    put_octets(437, 100000);
    if (number)
        put_octets(446, 1000);
    put_number(432, 10);
    close_part(group, 5);
    close_part(message, 1);
}

static uint32_t u32_at(const uint8_t *bytes)
{
    uint32_t value;
    memcpy(&value, bytes, sizeof value);
    return be32toh(value);
}

static void fail(const char *why)
{
    fprintf(stderr, "credit_load: %s\n", why);
    exit(1);
}

/* Sends what is queued, and returns how many answers have come. Each must be a success. */
static uint32_t exchange(int fd)
{
    static uint8_t in[1 << 20];
    static size_t len;
    uint32_t answers = 0;
    size_t at = 0;

    if (out.len && write(fd, out.data, out.len) != (ssize_t)out.len)
        fail("cannot send");
    out.len = 0;
    ssize_t got = read(fd, in + len, sizeof in - len);
    if (got <= 0)
        fail("the server has gone");
    len += (size_t)got;
    for (size_t size; len - at >= 20 && len - at >= (size = u32_at(in + at) & 0xffffff); at += size) {
        if (in[at + 4] & 0x80)
            continue;
        if (!memmem(in + at, size, "\0\0\1\x0c\x40\0\0\x0c\0\0\x07\xd1", 12))
            fail("an answer is no success");
        uint32_t id = u32_at(in + at + 12);
        took_us[id] = clock_monotonic_us() - sent_us[id];
        answers++;
    }
    memmove(in, in + at, len -= at);
    return answers;
}

/* A stride that shares no factor with the count visits every session once a round, far from its neighbours. */
static void run(int fd, uint32_t from, uint32_t until, uint32_t sessions, uint32_t accounts)
{
    for (uint32_t sent = from, answered = from; answered < until; answered += exchange(fd)) {
        for (; sent < until && sent - answered < IN_FLIGHT; sent++) {
            uint32_t session = sent < sessions ? sent : (uint32_t)(sent * UINT64_C(2654435761) % sessions);
            put_credit_request(sent, session, sent / sessions, accounts);
            sent_us[sent] = clock_monotonic_us();
        }
    }
}

static int compare(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) - (*(const uint64_t *)a < *(const uint64_t *)b);
}

int main(int argc, char **argv)
{
    uint32_t values[4];

    if (argc != 5)
        fail("usage: credit_load PORT SESSIONS ACCOUNTS UPDATES");
    for (size_t i = 0; i < COUNT_OF(values); i++)
        if (!(values[i] = (uint32_t)strtoul(argv[i + 1], NULL, 10)))
            fail("each argument is a number above 0");
    uint32_t sessions = values[1];
    uint32_t updates = values[3];
    struct address loopback = address_loopback();
    struct socket_address server = socket_address(&loopback, values[0]);
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    if (fd < 0 || connect(fd, &server.any, server.len) < 0)
        fail("cannot connect");
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    sent_us = memory_alloc((sessions + updates) * sizeof *sent_us);
    took_us = memory_alloc((sessions + updates) * sizeof *took_us);

    size_t greeting = open_request(0x80000000 | 257, 0, 0);
    put_origin();
    put_bytes(257, SPAN("\0\1\x7f\0\0\1"));
    put_number(266, 0);
    put_bytes(269, SPAN("load"));
    close_part(greeting, 1);
    while (!exchange(fd))
        continue;
    run(fd, 0, sessions, sessions, values[2]);
    uint64_t started_us = clock_monotonic_us();
    run(fd, sessions, sessions + updates, sessions, values[2]);
    uint64_t elapsed_us = clock_monotonic_us() - started_us;
    qsort(took_us + sessions, updates, sizeof *took_us, compare);
    printf("%lu %lu\n", updates * SECOND_US / elapsed_us, took_us[sessions + updates / 100 * 99]);
    return 0;
}
