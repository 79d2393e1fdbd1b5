/*
 * Both ends of a Gi link on two memif ports, for the benchmarks: link_load SOCKET CPU. It takes commands on standard
 * input, and answers each with a line of numbers.
 *
 *   open FLOWS SUBSCRIBERS            starts that many TLS connections          seconds, frames, bytes, flood, lost
 *   run SECONDS 64|imix [FLOOD]       sends on them, a tenth perhaps a flood    the same
 *   ping COUNT                        the same, one frame at a time             p50 and p99.9 in microseconds
 *   play CAPTURE                      sends its frames from and to 10.64.0.0/10 as for open
 *   total                                                                       IP bytes that have come through
 */
#include <rte_cycles.h>
#include <rte_eal.h>
#include <rte_ethdev.h>
#include <stdio.h>
#include <stdlib.h>

#include "cdr/record.h"
#include "common/clock.h"
#include "common/number.h"
#include "common/text.h"
#include "dataplane/dpdk/interrupts.h"
#include "dataplane/replay/capture.h"

#define BURST 64
#define WINDOW 1536
#define HEADERS_LEN 54
#define FIRST_ADDRESS 0x0a400001u
#define FLOOD_ADDRESS 0x0a400000u
#define LOST_AFTER_US (1500 * MILLISECOND_US)
#define FLOOD_FLOWS 64

enum flood {
    FLOOD_NONE,
    FLOOD_FLOWS_NEW,
    FLOOD_FRAGMENTS,
    FLOOD_HEADERS,
    FLOOD_COLLISIONS
};

struct connection {
    uint32_t address, seq[2];
    uint16_t port;
};

static struct {
    struct rte_mempool *pool;
    struct connection *connections, flooding[FLOOD_FLOWS];
    uint32_t count, server;
    uint64_t sent, received, lost, bytes, ip_bytes, flood_frames;
    struct rte_mbuf *batch[2][BURST];
    uint16_t batched[2];
} load = {.server = 0xc6120001};

static void store_be32(uint8_t *out, uint32_t value)
{
    store_be16(out, value >> 16);
    store_be16(out + 2, value & UINT16_MAX);
}

static void receive(void)
{
    struct rte_mbuf *mbufs[BURST];

    interrupts_yield();
    for (uint16_t port = 0; port < 2; port++) {
        uint16_t count = rte_eth_rx_burst(port, 0, mbufs, BURST);

        for (uint16_t i = 0; i < count; i++) {
            uint32_t present = mbufs[i]->pkt_len - RTE_ETHER_HDR_LEN;
            uint32_t stated = load_be16(rte_pktmbuf_mtod(mbufs[i], uint8_t *) + RTE_ETHER_HDR_LEN + 2);

            load.bytes += mbufs[i]->pkt_len;
            load.ip_bytes += stated ? min_u32(stated, present) : present;
        }
        load.received += count;
        rte_pktmbuf_free_bulk(mbufs, count);
    }
}

static void await(uint64_t in_flight)
{
    uint64_t heard = 0;
    uint64_t heard_us = 0;

    for (unsigned turn = 1; load.sent > load.received + load.lost + in_flight; turn++) {
        receive();
        if (turn % 4096)
            continue;
        if (load.received != heard || !heard_us)
            heard_us = clock_monotonic_us();
        else if (clock_monotonic_us() - heard_us > LOST_AFTER_US)
            load.lost = load.sent - load.received;
        heard = load.received;
        /* The daemons that give credit may need this core. */
        clock_sleep(20);
    }
}

static void flush(unsigned side)
{
    struct rte_eth_link link = {.link_status = RTE_ETH_LINK_UP};
    uint16_t done = 0;

    for (unsigned turn = 1; done < load.batched[side] && link.link_status; turn++) {
        done = (uint16_t)(done + rte_eth_tx_burst((uint16_t)side, 0, load.batch[side] + done,
                                                  (uint16_t)(load.batched[side] - done)));
        receive();
        if (turn % 64 == 0)
            rte_eth_link_get_nowait((uint16_t)side, &link);
    }
    rte_pktmbuf_free_bulk(load.batch[side] + done, (unsigned)(load.batched[side] - done));
    load.sent += done;
    load.batched[side] = 0;
}

static void finish(void)
{
    flush(UP);
    flush(DOWN);
    await(0);
}

static uint8_t *add_frame(unsigned side, size_t len)
{
    if (load.batched[side] == BURST) {
        flush(side);
        await(WINDOW);
    }
    struct rte_mbuf *mbuf = load.batch[side][load.batched[side]++] = rte_pktmbuf_alloc(load.pool);
    mbuf->pkt_len = mbuf->data_len = (uint16_t)len;
    return rte_pktmbuf_mtod(mbuf, uint8_t *);
}

/* Checksums are left out, as nothing here reads them. Returns the IP header. */
static inline uint8_t *add_segment(struct connection *connection, unsigned side, uint8_t flags, size_t payload_len)
{
    static const uint8_t headers[HEADERS_LEN] = {[12] = 8, [14] = 0x45, [22] = 64, [23] = IPPROTO_TCP, [46] = 0x50};
    uint8_t *ip =
        (uint8_t *)memcpy(add_frame(side, HEADERS_LEN + payload_len), headers, sizeof headers) + RTE_ETHER_HDR_LEN;

    store_be16(ip + 2, 40 + payload_len);
    store_be32(ip + 12 + 4 * (size_t)side, connection->address);
    store_be32(ip + 16 - 4 * (size_t)side, load.server);
    store_be16(ip + 20 + 2 * (size_t)side, connection->port);
    store_be16(ip + 22 - 2 * (size_t)side, 443);
    store_be32(ip + 24, connection->seq[side]);
    store_be32(ip + 28, connection->seq[!side]);
    ip[33] = flags;
    connection->seq[side] += (uint32_t)payload_len + (flags >> 1 & 1);
    return ip;
}

static void say_hello(struct connection *connection, uint32_t number)
{
    uint8_t hello[] =
        "\x16\3\1\0\x52\1\0\0\x4e\3\3................................\0\0\2\x13\1\1\0\0\x23\0\0\0\x1f\0\x1d\0\0\x1a"
        "h00000000.site.example.com";

    number_format_hex((char *)hello + sizeof hello - 26, number, 8);
    memcpy(add_segment(connection, UP, 0x18, sizeof hello - 1) + 40, hello, sizeof hello - 1);
}

/* They open in another order than they are used in, so that neither table is walked from end to end. */
static void open_connections(uint32_t count, uint32_t subscribers)
{
    free(load.connections);
    load.connections = memory_alloc((load.count = count) * sizeof *load.connections);
    load.server++;
    for (uint32_t first = 0; first < count; first += BURST) {
        for (unsigned step = 0; step < 3; step++) {
            for (uint32_t i = first; i < min_u32(first + BURST, count); i++) {
                uint32_t at = (uint32_t)((uint64_t)i * 611953 % count);
                struct connection *connection = &load.connections[at];

                connection->address = FIRST_ADDRESS + (uint32_t)((uint64_t)at * 7919 % subscribers);
                connection->port = (uint16_t)(2000 + at / subscribers);
                if (step == 2)
                    say_hello(connection, at);
                else
                    add_segment(connection, step, step ? 0x12 : 0x02, 0);
            }
            flush(step % 2);
        }
        await(WINDOW / 2);
    }
}

static void add_flood(enum flood flood)
{
    uint64_t number = load.flood_frames++;
    struct connection fresh = {FLOOD_ADDRESS, .port = (uint16_t)number};
    struct connection *lasting = &load.flooding[number % FLOOD_FLOWS];
    uint8_t *ip;

    if (flood == FLOOD_HEADERS) {
        bool is_first = !lasting->address;

        *lasting = is_first ? fresh : *lasting;
        lasting->port = (uint16_t)(1 + number % FLOOD_FLOWS);
        memcpy(add_segment(lasting, UP, 0x18, 16) + 40, is_first ? "GET / HTTP/1.1\r\n" : "A: b\r\nC: d\r\nE:\r\n", 16);
        return;
    }
    ip = add_segment(&fresh, UP, 0x02, 6);
    ip[19] = (uint8_t)(flood == FLOOD_FLOWS_NEW ? number >> 16 : flood);
    if (flood == FLOOD_FRAGMENTS) {
        store_be16(ip + 4, number & UINT16_MAX);
        store_be16(ip + 6, 0x2000 | (1 + (number >> 16) % 1000));
    } else if (flood == FLOOD_COLLISIONS) {
        /* Keys that differ in one byte that a hash might leave out. */
        ip[9] = (uint8_t)(number | 1);
        ip[18] = (uint8_t)(number >> 8 & 15);
        ip[20] = ip[21] = 0;
    }
}

static void run(double seconds, bool is_imix, enum flood flood)
{
    /* 7 of 64 bytes, 4 of 594 and 1 of 1518, less the check sequence. */
    static const uint16_t imix[] = {6, 536, 6, 6, 536, 6, 1460, 6, 536, 6, 6, 536};
    uint64_t until_us = clock_monotonic_us() + (uint64_t)(seconds * (double)SECOND_US);
    uint32_t at = 0;

    for (unsigned turn = 0; turn % 64 || clock_monotonic_us() < until_us; turn++) {
        for (unsigned i = 0; i < BURST; i++) {
            add_segment(&load.connections[at], turn % 2, 0x10, is_imix ? imix[(turn + i) % COUNT_OF(imix)] : 6);
            at = at + 1 == load.count ? 0 : at + 1;
            if (flood && i % 9 == 8)
                add_flood(flood);
        }
    }
}

static int compare_numbers(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) - (*(const uint64_t *)a < *(const uint64_t *)b);
}

static void ping(size_t count)
{
    uint64_t *cycles = memory_alloc(count * sizeof *cycles);
    double per_us = (double)rte_get_tsc_hz() / 1e6;

    for (size_t i = 0; i < count; i++) {
        add_segment(&load.connections[i % load.count], i % 2, 0x10, 6);
        uint64_t start = rte_rdtsc_precise();
        finish();
        cycles[i] = rte_rdtsc_precise() - start;
    }
    qsort(cycles, count, sizeof *cycles, compare_numbers);
    size_t median = count / 2;
    size_t tail = count - 1 - count / 1000;
    printf("%f %f\n", (double)cycles[median] / per_us, (double)cycles[tail] / per_us);
    free(cycles);
}

/* Each frame follows its side and its length. */
static struct buffer read_capture(const char *path)
{
    struct capture capture = {0};
    struct buffer frames = {0};
    struct frame frame;

    if (source_open(path, &capture.source) < 0)
        exit(1);
    while (capture_fill(&capture) > 0) {
        while (capture_next(&capture, &frame) > 0) {
            if (frame.bytes.len < 34 || frame.bytes.len > 1514 ||
                load_be16(frame.bytes.data + 12) != RTE_ETHER_TYPE_IPV4)
                continue;
            bool is_up = load_be32(frame.bytes.data + 26) >> 22 == FIRST_ADDRESS >> 22;
            if (!is_up && load_be32(frame.bytes.data + 30) >> 22 != FIRST_ADDRESS >> 22)
                continue;
            buffer_append(
                &frames,
                (struct span){(uint8_t[]){!is_up, (uint8_t)(frame.bytes.len >> 8), (uint8_t)frame.bytes.len}, 3});
            buffer_append(&frames, frame.bytes);
        }
    }
    capture_free(&capture);
    source_close(capture.source);
    return frames;
}

static void play(struct reader frames)
{
    while (frames.rest.len) {
        unsigned side = reader_byte(&frames);
        struct span bytes = reader_vector(&frames, 2);

        span_put(add_frame(side, bytes.len), bytes);
    }
}

static void obey(char *line)
{
    static const char *const floods[] = {"", "flows", "fragments", "headers", "collisions", NULL};
    const char *words[4];

    for (size_t i = 0; i < COUNT_OF(words); i++)
        words[i] = line ? strsep(&line, " \n") : "";
    struct buffer frames = strcmp(words[0], "play") ? (struct buffer){0} : read_capture(words[1]);
    double number = strtod(words[1], NULL);
    __typeof__(load) before = load;
    uint64_t start_us = clock_monotonic_us();

    if (!strcmp(words[0], "ping")) {
        ping((size_t)number);
        return;
    }
    if (!strcmp(words[0], "total")) {
        printf("%" PRIu64 "\n", load.ip_bytes);
        return;
    }
    if (!strcmp(words[0], "open"))
        open_connections((uint32_t)number, (uint32_t)strtoul(words[2], NULL, 10));
    else if (!strcmp(words[0], "run"))
        run(number, !strcmp(words[2], "imix"), (enum flood)text_choose(span_of(words[3]), floods));
    else
        play((struct reader){buffer_span(&frames), false});
    finish();
    printf("%f %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", (double)(clock_monotonic_us() - start_us) / 1e6,
           load.received - before.received, load.bytes - before.bytes, load.flood_frames - before.flood_frames,
           load.lost - before.lost);
    buffer_free(&frames);
}

static bool start_port(uint16_t port)
{
    struct rte_eth_link link = {0};

    if (rte_eth_dev_configure(port, 1, 1, &(struct rte_eth_conf){0}) ||
        rte_eth_rx_queue_setup(port, 0, 1024, 0, NULL, load.pool) || rte_eth_tx_queue_setup(port, 0, 1024, 0, NULL) ||
        rte_eth_dev_start(port))
        return false;
    for (unsigned tries = 0; tries < 1000 && !rte_eth_link_get_nowait(port, &link) && !link.link_status; tries++)
        clock_sleep(10 * MILLISECOND_US);
    return link.link_status;
}

int main(int argc, char **argv)
{
    static const char device[] = "--vdev=net_memif%d,role=client,id=%d,socket-abstract=no,socket=%s";
    char line[4096];

    if (argc != 3)
        return 2;
    char *arguments[] = {argv[0],
                         "-l",
                         argv[2],
                         "--no-huge",
                         "--no-pci",
                         "--no-shconf",
                         "--no-telemetry",
                         "-m256",
                         "--log-level=*:error",
                         memory_format(device, 0, 0, argv[1]),
                         memory_format(device, 1, 1, argv[1])};
    rte_openlog_stream(stderr);
    if (rte_eal_init(COUNT_OF(arguments), arguments) < 0 || interrupts_fence() < 0 ||
        !(load.pool = rte_pktmbuf_pool_create("frames", 4095, 256, 0, RTE_MBUF_DEFAULT_BUF_SIZE, 0)) ||
        !start_port(0) || !start_port(1))
        return 1;
    for (puts("ready"); !fflush(stdout) && fgets(line, sizeof line, stdin);) {
        interrupts_hold();
        obey(line);
        interrupts_release();
    }
    interrupts_hold();
    return 0;
}
