#include "dataplane/dpdk/port.h"

#include <errno.h>
#include <rte_dev.h>
#include <rte_ethdev.h>
#include <rte_pci.h>

#include "cdr/record.h"
#include "common/log.h"
#include "common/memory.h"

#define DESCRIPTORS 2048
/* Covers both rings of a queue pair, and the fill ring that AF_XDP adds. */
#define MBUFS_PER_QUEUE 8192
#define MBUF_CACHE 256
#define LINK_OVERHEAD (RTE_ETHER_HDR_LEN + 2 * RTE_VLAN_HLEN)
/* An AF_XDP frame shares one page with its headroom. */
#define AF_XDP_ROOM_MAX 3200
#define AF_XDP_QUEUES_MAX 16
#define AF_PACKET_FRAMES 4096
#define KERNEL_HEADROOM 384
#define SLOT_STEP 1024
#define EAL_OWN_MIB 64
#define RSS_TYPES (RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_IPV6)

/* A frame with what AF_XDP or AF_PACKET puts in front of it. */
static uint32_t slot_size(const struct port *port)
{
    return (port->frame_max + KERNEL_HEADROOM + SLOT_STEP - 1) / SLOT_STEP * SLOT_STEP;
}

static uint16_t mbuf_room(const struct port ports[2])
{
    return (uint16_t)(RTE_PKTMBUF_HEADROOM +
                      max_u64(RTE_MBUF_DEFAULT_DATAROOM, max_u64(slot_size(&ports[UP]), slot_size(&ports[DOWN]))));
}

static uint32_t mbuf_count(const struct port ports[2], uint32_t workers)
{
    uint32_t queues = 0;

    for (size_t side = UP; side <= DOWN; side++)
        queues +=
            ports[side].kind == PORT_INTERFACE ? min_u32(ports[side].interface.queues, AF_XDP_QUEUES_MAX) : workers;
    return queues * MBUFS_PER_QUEUE;
}

size_t ports_memory_mib(const struct port ports[2], uint32_t workers)
{
    /* Twice the need, because without hugepages an mbuf may be padded to keep it within a page. */
    return EAL_OWN_MIB + 2 * (size_t)mbuf_count(ports, workers) * (mbuf_room(ports) + 256u) / MIB;
}

int port_identify(struct port *port, const char *role, const char *name, uint32_t mtu)
{
    struct span text = span_of(name);
    struct rte_pci_addr address;
    char device[RTE_ETH_NAME_MAX_LEN];

    *port = (struct port){.role = role, .name = name, .kind = PORT_VIRTUAL, .frame_max = mtu + LINK_OVERHEAD};
    span_to_string(span_cut(&text, ','), device, sizeof device);
    if (interface_exists(name)) {
        int error = interface_examine(name, &port->interface);
        port->kind = PORT_INTERFACE;
        port->frame_max = min_u32(port->interface.mtu, INT16_MAX) + LINK_OVERHEAD;
        return error;
    }
    port->is_memif = span_starts(span_of(device), SPAN("net_memif"));
    if (!rte_pci_addr_parse(device, &address))
        port->kind = PORT_PCI;
    else if (!span_starts(span_of(device), SPAN("net_")))
        return log_fail(
            -ENODEV,
            "the %s port \"%s\" is no interface here (see: ip link), PCI address or DPDK device such as net_memif0",
            role, name);
    return 0;
}

static int attach(struct port *port, const char *device)
{
    struct rte_dev_iterator iterator;
    int error = rte_dev_probe(device);

    if (error < 0 && error != -EEXIST)
        return error;
    RTE_ETH_FOREACH_MATCHING_DEV (port->id, device, &iterator) {
        rte_eth_iterator_cleanup(&iterator);
        port->is_attached = true;
        return 0;
    }
    return -ENODEV;
}

uint64_t port_close(struct port *port)
{
    struct rte_eth_stats stats = {0};

    if (port->is_started) {
        rte_eth_stats_get(port->id, &stats);
        rte_eth_dev_stop(port->id);
    }
    if (port->is_attached)
        rte_eth_dev_close(port->id);
    port->is_attached = port->is_started = false;
    return stats.imissed;
}

/* One pool on each NUMA node, shared by the ports there, so that AF_XDP can forward without a copy. */
static struct rte_mempool *pool_for(const struct port ports[2], const struct port *port, uint32_t workers)
{
    int node = rte_eth_dev_socket_id(port->id);
    char name[RTE_MEMPOOL_NAMESIZE];

    snprintf(name, sizeof name, "frames%d", node < 0 ? 0 : node);
    struct rte_mempool *pool = rte_mempool_lookup(name);
    if (!pool &&
        !(pool = rte_pktmbuf_pool_create(name, mbuf_count(ports, workers), MBUF_CACHE, 0, mbuf_room(ports), node)))
        log_error(
            "no memory for the frames of the %s port; reserve more hugepages on its NUMA node with dpdk-hugepages.py",
            port->role);
    return pool;
}

static uint64_t rss_on_subscriber(size_t side)
{
    return RSS_TYPES | (side == UP ? RTE_ETH_RSS_L3_SRC_ONLY : RTE_ETH_RSS_L3_DST_ONLY);
}

static int start(struct port ports[2], size_t side, const struct inline_settings *settings, bool uses_rss)
{
    /* The same key on both ports sends a subscriber's address to the same queue number on each. */
    static uint8_t key[UINT8_MAX];
    struct port *port = &ports[side];
    struct rte_mempool *pool = pool_for(ports, port, settings->workers);
    struct rte_eth_conf conf = {.rxmode.mtu = port->kind == PORT_PCI ? settings->mtu : 0};
    struct rte_eth_dev_info info;
    uint16_t rx = DESCRIPTORS;
    uint16_t tx = DESCRIPTORS;
    int error = pool ? rte_eth_dev_info_get(port->id, &info) : -ENOMEM;

    if (!error && uses_rss) {
        for (size_t i = 0; i < sizeof key; i++)
            key[i] = (uint8_t)hash_add(0, i);
        conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        conf.rx_adv_conf.rss_conf = (struct rte_eth_rss_conf){key, info.hash_key_size, rss_on_subscriber(side)};
    }
    if (!error)
        error = rte_eth_dev_configure(port->id, port->queues, port->queues, &conf);
    if (!error)
        error = rte_eth_dev_adjust_nb_rx_tx_desc(port->id, &rx, &tx);
    for (uint16_t queue = 0; queue < port->queues && !error; queue++) {
        unsigned node = (unsigned)rte_eth_dev_socket_id(port->id);
        if (!(error = rte_eth_rx_queue_setup(port->id, queue, rx, node, NULL, pool)))
            error = rte_eth_tx_queue_setup(port->id, queue, tx, node, NULL);
    }
    if (!error)
        error = rte_eth_dev_start(port->id);
    port->is_started = !error;
    if (!error && rte_eth_promiscuous_enable(port->id) < 0 && port->kind != PORT_VIRTUAL)
        log_warning("the %s port %s refuses promiscuous mode, so it may miss frames", port->role, port->name);
    return error;
}

static int start_with_driver(struct port ports[2], size_t side, const struct inline_settings *settings,
                             enum driver driver)
{
    struct port *port = &ports[side];
    uint32_t frame_size = slot_size(port);
    char *device;

    port->queues = driver == DRIVER_AF_XDP ? port->interface.queues : 1;
    if (driver == DRIVER_AF_XDP)
        device =
            memory_format("net_af_xdp%zu,iface=%s,queue_count=%u,busy_budget=0", side + 100, port->name, port->queues);
    else
        device = memory_format("net_af_packet%zu,iface=%s,framesz=%u,blocksz=%u,framecnt=%u", side + 100, port->name,
                               frame_size, 4 * frame_size, AF_PACKET_FRAMES);
    int error = attach(port, device);
    free(device);
    if (!error)
        error = start(ports, side, settings, false);
    if (error)
        port_close(port);
    else
        log_info("%s port: %s through %s", port->role, port->name, driver == DRIVER_AF_XDP ? "AF_XDP" : "AF_PACKET");
    return error;
}

static int start_interface(struct port ports[2], size_t side, const struct inline_settings *settings)
{
    const struct port *port = &ports[side];
    int error = -ENOTSUP;

    if (settings->driver != DRIVER_AF_PACKET) {
        const char *obstacle = mbuf_room(ports) > AF_XDP_ROOM_MAX ? "the MTU is too large for it"
                               : port->interface.queues > AF_XDP_QUEUES_MAX
                                   ? "it has more than 16 queues (see: ethtool -L)"
                                   : NULL;
        if (!obstacle && !(error = start_with_driver(ports, side, settings, DRIVER_AF_XDP)))
            return 0;
        log_info("%s cannot use AF_XDP: %s", port->name, obstacle ? obstacle : "the kernel or the driver refused");
    }
    if (settings->driver != DRIVER_AF_XDP && !(error = start_with_driver(ports, side, settings, DRIVER_AF_PACKET))) {
        interface_ignore_outgoing();
        ports[side].gets_copies = true;
        return 0;
    }
    return log_fail(error, "cannot open the interface %s; inline needs root, or CAP_NET_RAW and CAP_NET_ADMIN",
                    port->name);
}

/* Whether each worker can have a queue of its own on both ports. */
static bool can_feed_each_worker(const struct port ports[2], const struct inline_settings *settings)
{
    struct rte_eth_dev_info infos[2];

    for (size_t side = UP; side <= DOWN; side++) {
        if (ports[side].kind == PORT_INTERFACE || rte_eth_dev_info_get(ports[side].id, &infos[side]) < 0 ||
            min_u32(infos[side].max_rx_queues, infos[side].max_tx_queues) < settings->workers)
            return false;
        if (settings->dispatch == DISPATCH_AUTO && ~infos[side].flow_type_rss_offloads & rss_on_subscriber(side))
            return false;
    }
    if (settings->dispatch != DISPATCH_AUTO)
        return settings->dispatch == DISPATCH_QUEUES;
    /* RSS cannot see into a tunnel, and unlike NICs may not agree on a queue. */
    return !settings->gtp_endpoints.count && !strcmp(infos[UP].driver_name, infos[DOWN].driver_name) &&
           infos[UP].reta_size == infos[DOWN].reta_size;
}

static int attach_device(struct port *port)
{
    int error = attach(port, port->name);

    if (error && port->kind == PORT_PCI)
        return log_fail(error, "DPDK cannot take the NIC %s; bind it with: dpdk-devbind.py --bind=vfio-pci %s",
                        port->name, port->name);
    if (error)
        return log_fail(error, "DPDK cannot create the %s port \"%s\"; check the driver's name and arguments",
                        port->role, port->name);
    return 0;
}

static int start_device(struct port ports[2], size_t side, const struct inline_settings *settings, size_t lanes)
{
    struct port *port = &ports[side];
    bool uses_rss = lanes > 1 && settings->dispatch == DISPATCH_AUTO;

    port->queues = (uint16_t)lanes;
    int error = start(ports, side, settings, uses_rss);
    if (error)
        return log_fail(error, "cannot start the %s port %s: %s; see DPDK's lines above", port->role, port->name,
                        strerror(abs(error)));
    log_info("%s port: %s through DPDK, %u queue%s%s", port->role, port->name, port->queues, lanes > 1 ? "s" : "",
             uses_rss ? " with RSS" : "");
    return 0;
}

void port_discard_copies(const struct port *port)
{
    struct rte_mbuf *mbufs[64];
    uint16_t count = COUNT_OF(mbufs);

    for (unsigned total = 0; port->gets_copies && count == COUNT_OF(mbufs) && total < AF_PACKET_FRAMES; total += count)
        rte_pktmbuf_free_bulk(mbufs, count = rte_eth_rx_burst(port->id, 0, mbufs, COUNT_OF(mbufs)));
}

int ports_prepare(struct port ports[2], const struct inline_settings *settings, size_t *lanes)
{
    int error = 0;

    for (size_t side = UP; side <= DOWN && !error; side++)
        if (ports[side].kind != PORT_INTERFACE)
            error = attach_device(&ports[side]);
    if (error)
        return error;
    *lanes = settings->workers > 1 && can_feed_each_worker(ports, settings) ? settings->workers : 1;
    if (*lanes < settings->workers && settings->dispatch == DISPATCH_QUEUES)
        return log_fail(-EINVAL,
                        "inline.dispatch is \"queues\", but the ports do not have %u queues each; give them more, or "
                        "use \"software\"",
                        settings->workers);
    return 0;
}

int ports_start(struct port ports[2], const struct inline_settings *settings, size_t lanes)
{
    int error = 0;

    for (size_t side = UP; side <= DOWN && !error; side++)
        error = ports[side].kind == PORT_INTERFACE ? start_interface(ports, side, settings)
                                                   : start_device(ports, side, settings, lanes);
    for (size_t side = UP; side <= DOWN; side++)
        if (ports[side].kind == PORT_VIRTUAL) /* it has no wire to limit it */
            ports[side].frame_max = UINT32_MAX;
    if (!error && lanes < settings->workers && !settings->has_control)
        log_info("one thread forwards, and dispatches to %u workers in software", settings->workers);
    return error;
}

void port_check_link(struct port *port)
{
    struct rte_eth_link link = {.link_status = RTE_ETH_LINK_UP};

    if (port->kind == PORT_PCI)
        rte_eth_link_get_nowait(port->id, &link);
    port->has_link =
        port->kind == PORT_INTERFACE ? interface_has_carrier(port->name) : link.link_status == RTE_ETH_LINK_UP;
}
