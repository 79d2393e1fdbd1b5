#include "dataplane/dpdk/interface.h"

#include <errno.h>
#include <linux/ethtool.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/log.h"
#include "common/span.h"

#define DESCRIPTORS_SEARCHED 4096

static int ask(const char *name, unsigned long request, struct ifreq *answer)
{
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -errno;
    span_to_string(span_of(name), answer->ifr_name, sizeof answer->ifr_name);
    int error = ioctl(fd, request, answer) < 0 ? -errno : 0;
    close(fd);
    return error;
}

static void ask_ethtool(const char *name, void *command)
{
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    struct ifreq request = {.ifr_data = command};

    if (fd < 0)
        return;
    span_to_string(span_of(name), request.ifr_name, sizeof request.ifr_name);
    ioctl(fd, SIOCETHTOOL, &request);
    close(fd);
}

static uint32_t ethtool_value(const char *name, uint32_t command)
{
    struct ethtool_value value = {.cmd = command};
    ask_ethtool(name, &value);
    return value.data;
}

static unsigned flags_of(const char *name)
{
    struct ifreq answer = {0};
    return ask(name, SIOCGIFFLAGS, &answer) < 0 ? 0 : (uint16_t)answer.ifr_flags;
}

bool interface_exists(const char *name)
{
    return strlen(name) < IF_NAMESIZE && if_nametoindex(name);
}

bool interface_has_carrier(const char *name)
{
    struct ethtool_value link = {.cmd = ETHTOOL_GLINK, .data = 1};

    ask_ethtool(name, &link);
    return link.data && flags_of(name) & IFF_UP;
}

static void warn_of_offloads(const char *name)
{
    struct ethtool_drvinfo driver = {.cmd = ETHTOOL_GDRVINFO};
    uint32_t flags = ethtool_value(name, ETHTOOL_GFLAGS);

    ask_ethtool(name, &driver);
    if (ethtool_value(name, ETHTOOL_GGRO) || flags & ETH_FLAG_LRO)
        log_warning("%s merges received packets into frames too large to forward; run: ethtool -K %s gro off lro off",
                    name, name);
    if (strcmp(driver.driver, "veth") != 0) {
        if (flags & ETH_FLAG_RXVLAN)
            log_warning("%s strips VLAN tags; if the link carries any, run: ethtool -K %s rxvlan off", name, name);
    } else if (ethtool_value(name, ETHTOOL_GTXCSUM) || ethtool_value(name, ETHTOOL_GTSO)) {
        log_warning("%s is a veth with offloads on, which leave checksums unfinished and frames oversized; "
                    "run this, and the same for its peer: ethtool -K %s tx off tso off gso off gro off txvlan off",
                    name, name);
    }
}

int interface_examine(const char *name, struct interface *interface)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    struct ifreq answer = {0};
    int error = ask(name, SIOCGIFMTU, &answer);

    if (error)
        return log_fail(error, "cannot examine the interface %s: %s; check its name with: ip link", name,
                        strerror(-error));
    if (!(flags_of(name) & IFF_UP))
        return log_fail(-ENETDOWN, "the interface %s is down; run: ip link set %s up", name, name);
    ask_ethtool(name, &channels);
    interface->mtu = (uint32_t)answer.ifr_mtu;
    interface->queues = (uint16_t)max_u64(1, channels.combined_count + channels.rx_count);

    warn_of_offloads(name);
    return 0;
}

/* DPDK does not hand out its sockets. On any other kind of descriptor the call fails and changes nothing. */
void interface_ignore_outgoing(void)
{
    for (int fd = 0; fd < DESCRIPTORS_SEARCHED; fd++) {
        int domain = 0;
        if (!getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &(socklen_t){sizeof domain}) && domain == AF_PACKET)
            setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){1}, sizeof(int));
    }
}
