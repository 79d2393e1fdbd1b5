#include "dataplane/crew.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/thread.h"
#include "dataplane/steering.h"

#define RING_SIZE (8 * MIB)
#define PAUSE_LONGEST_US MILLISECOND_US

enum order {
    ORDER_PACKET,
    ORDER_ADVANCE,
    ORDER_FINISH,
};

/* A packet's bytes follow. The other orders use only the stamp. */
struct message {
    uint8_t order;
    uint8_t cause;
    struct packet packet;
};

struct worker {
    struct ring ring;
    struct engine *engine;
    pthread_t thread;
};

struct crew {
    struct worker *workers;
    size_t count;
    struct steering steering;
    atomic_bool shares_dns;
};

/* Processes one burst of packets, and returns the order that ended it, if any. */
static const struct message *work_burst(struct worker *worker, size_t *count)
{
    struct packet burst[INTAKE_BURST];
    const struct message *message = NULL;

    for (*count = 0; *count < INTAKE_BURST && (message = ring_next(&worker->ring)) && message->order == ORDER_PACKET;)
        burst[(*count)++] = message->packet;
    engine_process(worker->engine, burst, *count);
    return message && message->order != ORDER_PACKET ? message : NULL;
}

static void *work(void *context)
{
    struct worker *worker = context;

    for (uint64_t pause_us = 0;; ring_release(&worker->ring)) {
        size_t count;
        const struct message *message = work_burst(worker, &count);
        if (message && message->order == ORDER_FINISH) {
            engine_finish(worker->engine, message->packet.stamp.clock_us, message->cause);
            return NULL;
        }
        if (message)
            engine_advance(worker->engine, message->packet.stamp.clock_us);
        if (count)
            pause_us = 0;
        else if (!message)
            clock_back_off(&pause_us, PAUSE_LONGEST_US);
    }
}

struct crew *crew_start(const struct engine_settings *settings, struct engine **engines, size_t count)
{
    struct crew *crew = memory_alloc(sizeof *crew);

    crew->workers = memory_alloc(count * sizeof *crew->workers);
    crew->count = count;
    crew->shares_dns = settings->rules.trusted_resolvers.count;
    steering_init(&crew->steering, settings, count);
    for (size_t i = 0; i < count; i++) {
        ring_init(&crew->workers[i].ring, RING_SIZE);
        crew->workers[i].engine = engines[i];
        crew->workers[i].thread = thread_start("worker", work, &crew->workers[i]);
    }
    return crew;
}

void crew_share_dns(struct crew *crew)
{
    crew->shares_dns = true;
}

static void send_packet(struct worker *worker, const struct packet *packet, bool observe_only)
{
    struct message *message = ring_reserve_wait(&worker->ring, sizeof *message + packet->ip.len);

    message->order = ORDER_PACKET;
    message->packet = *packet;
    message->packet.observe_only = observe_only;
    message->packet.ip.data = (uint8_t *)(message + 1);
    span_put(message + 1, packet->ip);
}

void crew_dispatch(void *context, struct packet *packets, size_t count)
{
    struct crew *crew = context;

    for (const struct packet *packet = packets; packet < packets + count; packet++) {
        size_t owner = steering_choose(&crew->steering, packet);
        send_packet(&crew->workers[owner], packet, false);
        if (!engine_may_learn_names_from(packet) || !crew->shares_dns)
            continue;
        for (size_t i = 0; i < crew->count; i++)
            if (i != owner)
                send_packet(&crew->workers[i], packet, true);
    }
    for (size_t i = 0; i < crew->count; i++)
        ring_publish(&crew->workers[i].ring);
}

static void send_order(struct crew *crew, enum order order, uint64_t clock_us, enum cause cause)
{
    for (size_t i = 0; i < crew->count; i++) {
        struct message *message = ring_reserve_wait(&crew->workers[i].ring, sizeof *message);
        *message = (struct message){(uint8_t)order, (uint8_t)cause, .packet.stamp.clock_us = clock_us};
        ring_publish(&crew->workers[i].ring);
    }
}

void crew_advance(struct crew *crew, uint64_t clock_us)
{
    send_order(crew, ORDER_ADVANCE, clock_us, 0);
}

void crew_finish(struct crew *crew, uint64_t clock_us, enum cause cause)
{
    send_order(crew, ORDER_FINISH, clock_us, cause);
    for (size_t i = 0; i < crew->count; i++) {
        pthread_join(crew->workers[i].thread, NULL);
        ring_free(&crew->workers[i].ring);
    }
    steering_free(&crew->steering);
    free(crew->workers);
    free(crew);
}
