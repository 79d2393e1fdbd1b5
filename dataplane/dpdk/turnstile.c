#include "dataplane/dpdk/turnstile.h"

#include <rte_ethdev.h>

#include "common/log.h"
#include "dataplane/credit/redirect.h"

#define LAST_CALL_US (200 * MILLISECOND_US)

struct arrival {
    struct rte_mbuf *mbuf;
    uint64_t time_us;
    uint8_t side;
};

struct departures {
    struct rte_mbuf **mbufs;
    size_t count;
};

struct turnstile {
    struct lane *lane;
    struct credit_table *table;
    struct intake *intake;
    struct vault *vault;
    struct departures leaving[2]; /* by the port that they leave through */
    size_t leaving_max;
    struct arrival *waiting;
    size_t waiting_count;
    uint64_t generation;
};

static void take_orders(const struct lane *lane)
{
    agent_serve_worker(lane->agent, lane->number, pipeline_engine(lane->pipeline, lane->number));
}

struct turnstile *turnstile_create(struct lane *lane)
{
    struct turnstile *turnstile = memory_alloc(sizeof *turnstile);
    struct credit_table *table = agent_table(lane->agent);

    *turnstile = (struct turnstile){lane, table, pipeline_intake(lane->pipeline, lane->number),
                                    engine_vault(pipeline_engine(lane->pipeline, lane->number)),
                                    .leaving_max = table->settings->wait_packets + 4u * INTAKE_BURST};
    turnstile->waiting = memory_alloc(table->settings->wait_packets * sizeof *turnstile->waiting);
    for (size_t side = UP; side <= DOWN; side++)
        turnstile->leaving[side].mbufs = memory_alloc(turnstile->leaving_max * sizeof(void *));

    return turnstile;
}

static void send_leaving(struct turnstile *turnstile)
{
    for (size_t side = UP; side <= DOWN; side++) {
        struct departures *leaving = &turnstile->leaving[side];
        const struct port *port = &turnstile->lane->ports[side];
        size_t sent = 0;
        for (size_t step = 1; sent < leaving->count && step && port->has_link; sent += step)
            step = rte_eth_tx_burst(port->id, (uint16_t)turnstile->lane->number, leaving->mbufs + sent,
                                    (uint16_t)min_size(leaving->count - sent, INTAKE_BURST));
        if ((leaving->count -= sent) && sent)
            memmove(leaving->mbufs, leaving->mbufs + sent, leaving->count * sizeof(void *));
        if (!leaving->count)
            vault_note_sent(turnstile->vault, !side);
    }
}

static struct span bytes_of(const struct rte_mbuf *mbuf)
{
    return (struct span){rte_pktmbuf_mtod(mbuf, uint8_t *), mbuf->data_len};
}

/* Turns the frame into its own answer. */
static bool redirect(struct turnstile *turnstile, struct rte_mbuf *mbuf, uint8_t number)
{
    struct departures *leaving = &turnstile->leaving[UP];
    uint8_t answer[REDIRECT_FRAME_MAX];
    size_t len = leaving->count < INTAKE_BURST && mbuf->nb_segs == 1
                     ? redirect_answer(bytes_of(mbuf), turnstile->table->redirects[number], answer)
                     : 0;

    if (!len || len > (size_t)mbuf->data_len + rte_pktmbuf_tailroom(mbuf))
        return false;
    memcpy(rte_pktmbuf_mtod(mbuf, void *), answer, len);
    mbuf->pkt_len = mbuf->data_len = (uint16_t)len;
    leaving->mbufs[leaving->count++] = mbuf;
    return true;
}

static void carry_out(struct turnstile *turnstile, struct arrival arrival, struct fate fate, uint64_t now_us)
{
    const struct enforcement *settings = turnstile->table->settings;
    struct departures *leaving = &turnstile->leaving[!arrival.side];

    if (LIKELY(fate.kind == FATE_PASS)) {
        leaving->mbufs[leaving->count++] = arrival.mbuf;
        return;
    }
    if (fate.kind == FATE_WAIT &&
        (turnstile->waiting_count == settings->wait_packets || now_us - arrival.time_us >= settings->wait_time))
        fate.kind = FATE_DROP;
    intake_note_fate(turnstile->intake, fate.kind);
    if (fate.kind == FATE_WAIT)
        turnstile->waiting[turnstile->waiting_count++] = arrival;
    else if (fate.kind == FATE_DROP || !redirect(turnstile, arrival.mbuf, fate.redirect))
        rte_pktmbuf_free(arrival.mbuf);
}

static void decide(struct turnstile *turnstile, const struct arrival *arrivals, size_t count, uint64_t now_us)
{
    struct fate fates[INTAKE_BURST] = {0};

    for (size_t i = 0; i < count; i++)
        intake_frame(turnstile->intake, &(struct frame){bytes_of(arrivals[i].mbuf), arrivals[i].mbuf->pkt_len,
                                                        LINK_ETHERNET, now_us, arrivals[i].side, &fates[i]});
    intake_flush(turnstile->intake);
    for (size_t i = 0; i < count; i++)
        carry_out(turnstile, arrivals[i], fates[i], now_us);
}

/* Those that go on waiting are put back at places that have been read already. */
static void offer_again(struct turnstile *turnstile, uint64_t now_us)
{
    size_t count = turnstile->waiting_count;

    turnstile->waiting_count = 0;
    for (size_t done = 0; done < count; done += INTAKE_BURST)
        decide(turnstile, turnstile->waiting + done, min_size(count - done, INTAKE_BURST), now_us);
}

static void offer_again_if_due(struct turnstile *turnstile, uint64_t now_us)
{
    uint64_t generation = atomic_load_explicit(&turnstile->table->generation, memory_order_acquire);

    if (!turnstile->waiting_count) {
        turnstile->generation = generation;
    } else if (turnstile->leaving[UP].count + turnstile->leaving[DOWN].count <= INTAKE_BURST &&
               (generation != turnstile->generation ||
                now_us - turnstile->waiting[0].time_us >= turnstile->table->settings->wait_time)) {
        turnstile->generation = generation;
        offer_again(turnstile, now_us);
    }
}

unsigned turnstile_tend(struct turnstile *turnstile, uint64_t now_us)
{
    size_t waited = turnstile->waiting_count;

    take_orders(turnstile->lane);
    offer_again_if_due(turnstile, now_us);
    send_leaving(turnstile);
    return waited != turnstile->waiting_count;
}

bool turnstile_is_jammed(const struct turnstile *turnstile, size_t side)
{
    return turnstile->leaving[!side].count;
}

void turnstile_offer(struct turnstile *turnstile, size_t side, struct rte_mbuf **mbufs, size_t count, uint64_t now_us)
{
    struct arrival arrivals[INTAKE_BURST];

    for (size_t i = 0; i < count; i++)
        arrivals[i] = (struct arrival){mbufs[i], now_us, (uint8_t)side};
    decide(turnstile, arrivals, count, now_us);
    send_leaving(turnstile);
}

void turnstile_free(struct turnstile *turnstile)
{
    struct departures *leaving = turnstile->leaving;

    for (uint64_t until_us = clock_monotonic_us() + LAST_CALL_US;
         leaving[UP].count + leaving[DOWN].count && clock_monotonic_us() < until_us;)
        send_leaving(turnstile);
    for (size_t side = UP; side <= DOWN; side++) {
        if (leaving[side].count)
            log_warning("%zu frames were counted, but the %s port never took them", leaving[side].count,
                        turnstile->lane->ports[side].role);
        rte_pktmbuf_free_bulk(leaving[side].mbufs, (unsigned)leaving[side].count);
        free(leaving[side].mbufs);
    }
    for (size_t i = 0; i < turnstile->waiting_count; i++) {
        intake_skip(turnstile->intake, clock_now_us(), COUNTER_NO_CREDIT);
        rte_pktmbuf_free(turnstile->waiting[i].mbuf);
    }
    free(turnstile->waiting);
    free(turnstile);
}
