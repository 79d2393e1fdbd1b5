#include "dataplane/dpdk/lane.h"

#include <rte_ethdev.h>
#include <rte_ip.h>

#include "common/log.h"
#include "dataplane/dpdk/interrupts.h"
#include "dataplane/dpdk/turnstile.h"

/* How long a full transmit ring is waited for before frames are dropped. */
#define SEND_PATIENCE_US (2 * MILLISECOND_US)
#define SPIN_US 200
#define PAUSE_LONGEST_US MILLISECOND_US
#define ADVANCE_EVERY_US (50 * MILLISECOND_US)
#define CHECKSUMS_EXAMINED 64

/* A sender that counts on offload leaves the pseudo-header's sum in the field, and the far host then drops it. */
static bool has_unfinished_checksum(const struct rte_mbuf *mbuf)
{
    struct span bytes = {rte_pktmbuf_mtod(mbuf, uint8_t *), mbuf->data_len};
    struct fragment fragment;
    struct packet packet;

    if (decode_link(LINK_ETHERNET, &bytes) != DECODED ||
        decode_ip(bytes, (uint32_t)bytes.len, &packet, &fragment) != DECODED || packet.transport != IPPROTO_TCP ||
        !(packet.tcp_flags & TCP_FLAG_SYN))
        return false;
    const struct rte_ipv4_hdr *v4 = (const void *)bytes.data;
    struct span tcp = span_after(packet.ip, packet.kind & KIND_V6 ? sizeof(struct rte_ipv6_hdr) : rte_ipv4_hdr_len(v4));
    uint16_t partial =
        packet.kind & KIND_V6 ? rte_ipv6_phdr_cksum((const void *)bytes.data, 0) : rte_ipv4_phdr_cksum(v4, 0);
    return tcp.len >= sizeof(struct rte_tcp_hdr) &&
           !memcmp(tcp.data + offsetof(struct rte_tcp_hdr, cksum), &partial, sizeof partial);
}

static void examine_checksums(struct lane *lane, size_t side, struct rte_mbuf **mbufs, uint16_t count)
{
    for (uint16_t i = 0; i < count && lane->checksums_left[side]; i++) {
        lane->checksums_left[side]--;
        if (!has_unfinished_checksum(mbufs[i]))
            continue;
        lane->checksums_left[side] = 0;
        log_warning("frames reach %s with unfinished checksums, so TCP will not connect; on the interface that sends "
                    "them, run: "
                    "ethtool -K INTERFACE tx off tso off gso off",
                    lane->ports[side].name);
    }
}

/* Within the MTU, with up to two VLAN tags on top. */
static bool fits(const struct port *out, const struct rte_mbuf *mbuf)
{
    const uint8_t *type = rte_pktmbuf_mtod(mbuf, uint8_t *) + offsetof(struct rte_ether_hdr, ether_type);

    if (LIKELY(mbuf->pkt_len <= out->frame_max - 2 * RTE_VLAN_HLEN))
        return true;
    return mbuf->pkt_len <= out->frame_max &&
           (load_be16(type) == RTE_ETHER_TYPE_VLAN || load_be16(type) == RTE_ETHER_TYPE_QINQ);
}

/* Some drivers discard a frame that is too long and still report it as sent, so those never reach them. */
static uint16_t keep_sendable(const struct port *out, struct rte_mbuf **mbufs, uint16_t count)
{
    bool has_link = atomic_load_explicit(&out->has_link, memory_order_relaxed);
    uint16_t kept = 0;

    for (uint16_t i = 0; i < count; i++) {
        struct rte_mbuf *mbuf = mbufs[i];
        rte_prefetch0(rte_pktmbuf_mtod(mbuf, void *));
        if (UNLIKELY(!has_link || !fits(out, mbuf))) {
            rte_pktmbuf_free(mbuf);
            continue;
        }
        mbufs[kept++] = mbuf;
    }
    return kept;
}

static uint16_t send_on(const struct port *out, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
    uint16_t sent = count ? rte_eth_tx_burst(out->id, queue, mbufs, count) : 0;

    if (LIKELY(sent == count))
        return sent;
    for (uint64_t until_us = clock_monotonic_us() + SEND_PATIENCE_US; sent < count && clock_monotonic_us() < until_us;)
        sent = (uint16_t)(sent + rte_eth_tx_burst(out->id, queue, mbufs + sent, (uint16_t)(count - sent)));
    rte_pktmbuf_free_bulk(mbufs + sent, (unsigned)(count - sent));
    return sent;
}

static uint16_t forward_burst(struct lane *lane, size_t side, uint16_t queue, struct intake *intake, uint64_t now_us)
{
    const struct port *out = &lane->ports[!side];
    struct rte_mbuf *mbufs[INTAKE_BURST];
    uint16_t received = lane->turnstile && turnstile_is_jammed(lane->turnstile, side)
                            ? 0
                            : rte_eth_rx_burst(lane->ports[side].id, queue, mbufs, INTAKE_BURST);

    if (!received)
        return 0;
    atomic_store_explicit(&lane->frames[side],
                          atomic_load_explicit(&lane->frames[side], memory_order_relaxed) + received,
                          memory_order_relaxed);
    if (UNLIKELY(lane->checksums_left[side]))
        examine_checksums(lane, side, mbufs, received);
    uint16_t kept = keep_sendable(out, mbufs, received);
    if (lane->turnstile) {
        for (uint16_t i = kept; i < received; i++)
            intake_skip(intake, now_us, COUNTER_NOT_SENT);
        turnstile_offer(lane->turnstile, side, mbufs, kept, now_us);
        return received;
    }
    /* The driver may free a frame as soon as it is sent, and we read it after that. */
    for (uint16_t i = 0; i < kept; i++)
        rte_pktmbuf_refcnt_update(mbufs[i], 1);
    uint16_t sent = send_on(out, (uint16_t)lane->number, mbufs, kept);

    for (uint16_t i = 0; i < sent; i++)
        intake_frame(intake, &(struct frame){{rte_pktmbuf_mtod(mbufs[i], uint8_t *), mbufs[i]->data_len},
                                             mbufs[i]->pkt_len,
                                             LINK_ETHERNET,
                                             now_us,
                                             (uint8_t)side,
                                             NULL});
    intake_flush(intake);
    for (uint16_t i = sent; i < received; i++)
        intake_skip(intake, now_us, COUNTER_NOT_SENT);
    rte_pktmbuf_free_bulk(mbufs, kept);
    return received;
}

static void take_seat(struct lane *lane)
{
    cpu_set_t cpus;

    if (lane->cpu >= 0) {
        CPU_ZERO(&cpus);
        CPU_SET((size_t)lane->cpu, &cpus);
        if (pthread_setaffinity_np(pthread_self(), sizeof cpus, &cpus))
            log_warning("cannot run on core %d; check inline.cores", lane->cpu);
    }
    rte_thread_register();
    for (size_t side = UP; side <= DOWN; side++)
        lane->checksums_left[side] = lane->ports[side].kind == PORT_INTERFACE ? CHECKSUMS_EXAMINED : 0;
}

void *lane_run(void *context)
{
    struct lane *lane = context;
    struct intake *intake = pipeline_intake(lane->pipeline, lane->number);
    uint64_t advanced_us = 0;
    uint64_t busy_us = 0;
    uint64_t pause_us = 0;

    take_seat(lane);
    interrupts_hold();
    lane->turnstile = lane->agent ? turnstile_create(lane) : NULL;
    while (!atomic_load_explicit(&lane->stopping, memory_order_relaxed)) {
        uint64_t now_us = clock_now_us();
        unsigned received = lane->turnstile ? turnstile_tend(lane->turnstile, now_us) : 0;

        for (size_t side = UP; side <= DOWN; side++)
            for (size_t queue = lane->number; queue < lane->ports[side].queues; queue += lane->count)
                received += forward_burst(lane, side, (uint16_t)queue, intake, now_us);
        if (now_us - advanced_us >= ADVANCE_EVERY_US)
            pipeline_advance(lane->pipeline, lane->number, advanced_us = now_us);
        if (received) {
            busy_us = now_us;
            pause_us = 0;
        } else if (!lane->busy_poll && now_us - busy_us > SPIN_US) {
            clock_back_off(&pause_us, PAUSE_LONGEST_US);
        }
        interrupts_yield();
    }
    if (lane->turnstile)
        turnstile_free(lane->turnstile);
    interrupts_release();
    rte_thread_unregister();
    return NULL;
}
