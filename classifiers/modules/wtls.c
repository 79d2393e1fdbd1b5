/* WAP under WTLS. Nothing in it is readable, so the port decides and the flow counts by volume. */
#include "classifiers/ports.h"

static enum probe_answer wtls_probe(const struct probe *probe)
{
    if (!probe->on_own_port)
        return PROBE_NO;
    return port_map_get(probe->classifier->ports, IPPROTO_UDP, probe->to.port) == MODULE_wtls ? PROBE_FROM_CLIENT
                                                                                              : PROBE_FROM_SERVER;
}

static void wtls_feed(struct session *session, enum toward toward UNUSED, struct span datagram UNUSED)
{
    session_finish_with_host(session, SPAN_NONE, CARRIER_NONE);
}

const struct module wtls_module = {
    .key = "wtls",
    .name = "wap",
    .transport = IPPROTO_UDP,
    .ports = {9202, 9203},
    .probe = wtls_probe,
    .feed = wtls_feed,
};
