/*
 * freeDiameter 1.2.1 shuts itself down when it cannot build or send the error that a bad message deserves, and hangs up
 * on a bad capabilities exchange without a word. This keeps it running, and says the word.
 */
#include <dlfcn.h>
#include <stdlib.h>

#include "common/number.h"
#include "sig/diameter/stack.h"

struct cnxctx;
struct fd_peer;
typedef int out_send_fn(struct msg **message, struct cnxctx *connection, struct fd_peer *peer, int is_counted);
out_send_fn fd_out_send;

/* Stands in for the library's own, whose failure toward a peer that has just left is fatal to the routing thread. */
__attribute__((used, visibility("default"))) int fd_out_send(struct msg **message, struct cnxctx *connection,
                                                             struct fd_peer *peer, int is_counted)
{
    static out_send_fn *_Atomic original;

    if (!original)
        original = (out_send_fn *)dlsym(RTLD_NEXT, "fd_out_send");
    if (original(message, connection, peer, is_counted) && *message) {
        fd_msg_free(*message);
        *message = NULL;
    }
    return 0;
}

/* An answer must copy these two, so one that cannot be copied must go. */
static bool is_harmful(struct avp *avp)
{
    struct avp_hdr *header;

    if (fd_msg_avp_hdr(avp, &header) || header->avp_vendor ||
        (header->avp_code != AC_SESSION_ID && header->avp_code != AC_PROXY_INFO))
        return false;
    if (fd_msg_parse_dict(avp, fd_g_config->cnf_dict, NULL))
        return true;
    struct span id = header->avp_code == AC_SESSION_ID ? avp_bytes(avp) : SPAN_NONE;
    return id.len && memchr(id.data, '\0', id.len);
}

void guard_disarm(struct msg *message)
{
    bool is_spoiled = false;

    for (struct avp *avp = avp_first(message), *next; avp; avp = next) {
        next = avp_next(avp);
        if (is_harmful(avp)) {
            is_spoiled = true;
            fd_msg_free(avp);
        }
    }
    /* Without it, the message is refused. */
    if (is_spoiled && avp_find(message, AVP_SESSION_ID))
        fd_msg_free(avp_find(message, AVP_SESSION_ID));
}

/* The description reads "{---T} TCP from [ADDRESS]:PORT (LISTENER<-SOCKET)", with the T under TLS. */
static int plain_socket_of(const char *connection)
{
    struct span rest = span_of(connection);
    struct span flags = span_cut(&rest, '}');
    uint64_t fd;

    span_cut(&rest, '<');
    span_cut(&rest, '-');
    return span_find(flags, 'T') < flags.len || number_parse(span_cut(&rest, ')'), INT32_MAX, &fd) ? -1 : (int)fd;
}

static void send_error(int fd, const struct msg_hdr *request, char *code)
{
    struct dict_object *model;
    struct msg_hdr *header;
    struct msg *answer;
    uint8_t *bytes;
    size_t len;

    if (fd_dict_get_error_cmd(fd_g_config->cnf_dict, &model) || fd_msg_new(model, 0, &answer))
        return;
    if (!fd_msg_hdr(answer, &header)) {
        header->msg_flags = 0;
        header->msg_code = request->msg_code;
        header->msg_hbhid = request->msg_hbhid;
        header->msg_eteid = request->msg_eteid;
    }
    if (!fd_msg_rescode_set(answer, code, NULL, NULL, 1) && !fd_msg_bufferize(answer, &bytes, &len)) {
        send(fd, bytes, len, MSG_NOSIGNAL | MSG_DONTWAIT);
        free(bytes);
    }
    fd_msg_free(answer);
}

void guard_check_greeting(struct msg *message, const char *connection)
{
    struct fd_pei problem = {0};
    struct msg_hdr *header;
    int fd = plain_socket_of(connection);

    if (fd >= 0 && !fd_msg_hdr(message, &header) && header->msg_flags & CMD_FLAG_REQUEST &&
        header->msg_code == CC_CAPABILITIES_EXCHANGE && fd_msg_parse_rules(message, fd_g_config->cnf_dict, &problem))
        send_error(fd, header, problem.pei_errcode ? problem.pei_errcode : "DIAMETER_UNABLE_TO_COMPLY");
    if (problem.pei_avp_free && problem.pei_avp)
        fd_msg_free(problem.pei_avp);
}
