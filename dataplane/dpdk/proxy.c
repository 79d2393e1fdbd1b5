#include "dataplane/dpdk/proxy.h"

#include <errno.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <unistd.h>

#include "common/health.h"
#include "common/log.h"
#include "common/thread.h"
#include "dataplane/dpdk/interrupts.h"
#include "dataplane/dpdk/lane.h"

#define OWN_ARGUMENTS_MAX 24

struct proxy {
    const struct inline_settings *settings;
    struct port ports[2];
    struct lane lanes[WORKERS_MAX];
    size_t lane_count, running;
    bool has_eal;
    cpu_set_t cpus; /* where the process may run */
};

static bool has_nic(const struct proxy *proxy)
{
    return proxy->ports[UP].kind == PORT_PCI || proxy->ports[DOWN].kind == PORT_PCI;
}

static size_t first_cpu(const cpu_set_t *cpus)
{
    size_t cpu = 0;
    while (!CPU_ISSET(cpu, cpus))
        cpu++;
    return cpu;
}

static int start_eal(struct proxy *proxy)
{
    const struct string_list *extra = &proxy->settings->eal;
    const char **arguments = memory_alloc((OWN_ARGUMENTS_MAX + extra->count) * sizeof *arguments);
    char *core = memory_format("--lcores=0@%zu", first_cpu(&proxy->cpus));
    char *memory = memory_format("-m%zu", ports_memory_mib(proxy->ports, proxy->settings->workers));
    size_t count = 0;

    arguments[count++] = "tollgate";
    arguments[count++] = core;
    arguments[count++] = "--no-telemetry";
    arguments[count++] = "--log-level=*:error";
    if (has_nic(proxy)) {
        arguments[count++] = "--in-memory";
    } else {
        arguments[count++] = "--no-shconf";
        arguments[count++] = "--no-huge";
        arguments[count++] = "--no-pci";
        arguments[count++] = memory;
    }
    for (size_t side = UP; side <= DOWN; side++) {
        if (proxy->ports[side].kind == PORT_PCI) {
            arguments[count++] = "-a";
            arguments[count++] = proxy->ports[side].name;
        }
    }
    for (size_t i = 0; i < extra->count; i++)
        arguments[count++] = extra->items[i];

    rte_openlog_stream(stderr);
    optind = 1;
    proxy->has_eal = rte_eal_init((int)count, (char **)arguments) >= 0;
    /* The EAL pins its caller, and later threads would inherit that. */
    sched_setaffinity(0, sizeof proxy->cpus, &proxy->cpus);
    free(memory);
    free(core);
    free(arguments);
    if (proxy->has_eal)
        return 0;
    return log_fail(-EIO, "DPDK cannot start: %s%s", rte_strerror(rte_errno),
                    has_nic(proxy) ? "; a NIC needs root and hugepages, for example: dpdk-hugepages.py --setup 2G"
                                   : "");
}

int proxy_open(const struct inline_settings *settings, struct proxy **opened)
{
    struct proxy *proxy = memory_alloc(sizeof *proxy);

    proxy->settings = settings;
    sched_getaffinity(0, sizeof proxy->cpus, &proxy->cpus);
    int error = port_identify(&proxy->ports[UP], "access", settings->access, settings->mtu);
    if (!error)
        error = port_identify(&proxy->ports[DOWN], "network", settings->network, settings->mtu);
    if (!error)
        error = start_eal(proxy);
    if (!error && (proxy->ports[UP].is_memif || proxy->ports[DOWN].is_memif))
        error = interrupts_fence();
    if (!error)
        error = ports_prepare(proxy->ports, settings, &proxy->lane_count);
    if (error)
        proxy_close(proxy, &(struct counters){0});
    else
        *opened = proxy;
    return error;
}

int proxy_start_ports(struct proxy *proxy)
{
    return ports_start(proxy->ports, proxy->settings, proxy->lane_count);
}

size_t proxy_lanes(const struct proxy *proxy)
{
    return proxy->lane_count;
}

static bool is_on_node(size_t cpu, int node)
{
    char *path = memory_format("/sys/devices/system/node/node%d/cpu%zu", node, cpu);
    bool found = node < 0 || !access(path, F_OK);

    free(path);
    return found;
}

/* Lanes on a NIC take the highest cores of its NUMA node. Others share cores with the kernel, which places them. */
static int choose_cpu(const struct proxy *proxy, size_t lane)
{
    const struct u32_list *cores = &proxy->settings->cores;

    if (cores->count)
        return (int)cores->items[lane % cores->count];
    for (size_t cpu = CPU_SETSIZE; has_nic(proxy) && cpu--;)
        if (CPU_ISSET(cpu, &proxy->cpus) && is_on_node(cpu, rte_eth_dev_socket_id(proxy->ports[UP].id)) && !lane--)
            return (int)cpu;
    return -1;
}

void proxy_check_links(struct proxy *proxy)
{
    for (struct port *port = proxy->ports; port < proxy->ports + COUNT_OF(proxy->ports); port++) {
        bool had_link = port->has_link || !proxy->running;
        port_check_link(port);
        if (port->has_link != had_link)
            log_warning("the %s port %s %s", port->role, port->name, had_link ? "has no link" : "has its link back");
    }
}

void proxy_start(struct proxy *proxy, struct pipeline *pipeline, struct agent *agent, bool has_had_bypass)
{
    proxy_check_links(proxy);
    for (size_t side = UP; side <= DOWN && has_had_bypass; side++)
        port_discard_copies(&proxy->ports[side]);
    for (; proxy->running < proxy->lane_count; proxy->running++) {
        struct lane *lane = &proxy->lanes[proxy->running];
        *lane = (struct lane){proxy->ports,
                              pipeline,
                              proxy->running,
                              proxy->lane_count,
                              choose_cpu(proxy, proxy->running),
                              .busy_poll = proxy->settings->busy_poll,
                              .agent = agent};
        lane->thread = thread_start("lane", lane_run, lane);
    }
}

json_t *proxy_status(const struct proxy *proxy)
{
    const struct port *ports = proxy->ports;
    uint64_t frames[2] = {0};

    for (size_t i = 0; i < proxy->running; i++)
        for (size_t side = UP; side <= DOWN; side++)
            frames[side] += proxy->lanes[i].frames[side];
    json_t *status = JSON_SET_COUNTS(json_object(), {"frames_up", frames[UP]}, {"frames_down", frames[DOWN]});
    for (size_t side = UP; side <= DOWN; side++) {
        bool has_link = ports[side].has_link;

        json_set_text(status, side == UP ? "access_link" : "network_link", has_link ? "up" : "down");
        health_add(status, "port", ports[side].role, has_link ? "up" : "down", has_link);
    }
    return status;
}

void proxy_stop(struct proxy *proxy)
{
    for (size_t i = 0; i < proxy->running; i++)
        proxy->lanes[i].stopping = true;
    for (size_t i = 0; i < proxy->running; i++)
        pthread_join(proxy->lanes[i].thread, NULL);
}

void proxy_close(struct proxy *proxy, struct counters *counters)
{
    /* A NIC may need the interrupt thread to close. After that it is held for good, as what it would read goes away. */
    for (size_t side = UP; side <= DOWN; side++)
        if (!proxy->ports[side].is_memif)
            counters->of[COUNTER_PORT_MISSED] += port_close(&proxy->ports[side]);
    interrupts_hold();
    for (size_t side = UP; side <= DOWN; side++)
        if (proxy->ports[side].is_memif)
            counters->of[COUNTER_PORT_MISSED] += port_close(&proxy->ports[side]);
    if (proxy->has_eal)
        rte_eal_cleanup();
    free(proxy);
}
