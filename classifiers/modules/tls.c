/* TLS over TCP: the server name from the hello. */
#include "classifiers/module.h"
#include "classifiers/tls_hello.h"

#define CHANGE_CIPHER_SPEC 20
#define APPLICATION_DATA 23
#define SERVER_HELLO 2
#define RECORD_MAX (16384 + 2048)

static enum probe_answer tls_probe(const struct probe *probe)
{
    const uint8_t *record = probe->data.data;

    if (record[0] < CHANGE_CIPHER_SPEC || record[0] > APPLICATION_DATA || (probe->data.len > 1 && record[1] != 3))
        return PROBE_NO;
    if (probe->data.len < 6)
        return PROBE_MORE;
    if (record[2] > 4 || load_be16(record + 3) > RECORD_MAX)
        return PROBE_NO;
    if (record[0] == TLS_HANDSHAKE && record[5] == 1)
        return PROBE_FROM_CLIENT;
    if (record[0] == TLS_HANDSHAKE && record[5] == SERVER_HELLO)
        return PROBE_FROM_SERVER;
    /* A record from the middle of a conversation is a weak sign, so it needs the port to agree. */
    if (!probe->on_own_port)
        return PROBE_NO;
    return probe->to.port < probe->from.port ? PROBE_FROM_CLIENT : PROBE_FROM_SERVER;
}

static void tls_feed(struct session *session, enum toward toward, struct span data)
{
    struct span name = SPAN_NONE;

    if (toward == TO_CLIENT || !tls_reader_feed(session->state, &session->classifier->buffers, data, &name))
        session_finish_with_host(session, name, CARRIER_TLS);
}

static void tls_gap(struct session *session, enum toward toward UNUSED, uint32_t len UNUSED)
{
    session_flag(session, 0, FLAG_GAP);
    session_finish_with_host(session, SPAN_NONE, CARRIER_TLS);
}

static void tls_close(struct session *session)
{
    struct tls_reader *reader = session->state;

    gather_clear(&reader->hello, &session->classifier->buffers);
    if (!session->finished)
        session_conclude(session, 0, CARRIER_TLS);
}

const struct module tls_module = {
    .key = "tls",
    .name = "tcp",
    .transport = IPPROTO_TCP,
    .ports = {443},
    .state_size = sizeof(struct tls_reader),
    .probe = tls_probe,
    .feed = tls_feed,
    .gap = tls_gap,
    .close = tls_close,
};
