/* Starting freeDiameter, and messages in and out of it. */
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/thread.h"
#include "sig/diameter/stack.h"

/* Beyond this many waiting requests, the next are answered "too busy". */
#define INBOX_MAX 20000
/* Only frees a request that was never answered. The application has its own, shorter timers. */
#define FORGET_REQUEST_S 300
#define STOP_PATIENCE_S 3
#define AUTHORIZE_ONLY 0

static struct {
    const struct diameter_settings *settings;
    struct mailbox *inbox;
    struct mailbox outbox;
    struct dict_object *credit_request, *reauth_request;
    pthread_t sender, watcher;
    atomic_bool started, ended;
} node;

/* At start its errors say why a port or a certificate cannot be used. Later the hooks say what matters. */
static void on_log(int level, const char *format, va_list args)
{
    char message[512];

    if (level < FD_LOG_ERROR || (node.started && level < FD_LOG_FATAL))
        return;
    vsnprintf(message, sizeof message, format, args);
    if (!strstr(message, "Initiating freeDiameter shutdown") && !strstr(message, "TODO"))
        log_info("freeDiameter: %s", message);
}

static void send_answer(struct diameter_message *message)
{
    bool is_protocol_error = message->answer.result / 1000 == 3;
    struct msg *answer = message->handle;

    if (fd_msg_new_answer_from_req(fd_g_config->cnf_dict, &answer, is_protocol_error ? MSGFL_ANSW_ERROR : 0)) {
        fd_msg_free(answer);
        return;
    }
    struct msg_hdr *header;
    if (!fd_msg_hdr(answer, &header) && is_protocol_error)
        header->msg_flags |= CMD_FLAG_ERROR;
    avp_add_number(answer, AVP_RESULT_CODE, message->answer.result);
    fd_msg_add_origin(answer, 0);
    if (message->kind == DIAMETER_CREDIT_REQUEST && !is_protocol_error)
        answer_write(answer, &message->request, &message->answer);
    if (fd_msg_send(&answer, NULL, NULL))
        fd_msg_free(answer);
}

static struct diameter_message *new_message(enum diameter_kind kind, struct msg *about)
{
    struct diameter_message *message = memory_alloc(sizeof *message);

    message->kind = (uint8_t)kind;
    span_to_string(avp_bytes(avp_find(about, AVP_SESSION_ID)), message->request.session_id, CREDIT_NAME_SIZE);
    return message;
}

static int on_request(struct msg **request, struct avp *avp UNUSED, struct session *session UNUSED, void *kind,
                      enum disp_action *action UNUSED)
{
    struct diameter_message *message = new_message(*(const enum diameter_kind *)kind, *request);

    message->handle = *request;
    *request = NULL;
    if (message->kind == DIAMETER_CREDIT_REQUEST)
        message->answer.result = request_read(message->handle, &message->request);
    if (!message->answer.result && mailbox_post(node.inbox, (union letter){message}, INBOX_MAX))
        return 0;
    if (!message->answer.result)
        message->answer.result = RESULT_TOO_BUSY;
    send_answer(message);
    free(message);
    return 0;
}

static void on_answer(void *server, struct msg **answer)
{
    struct msg *request = NULL;

    if (server && !fd_msg_answ_getq(*answer, &request)) {
        struct diameter_message *message = new_message(DIAMETER_CREDIT_ANSWER, request);
        message->server = (size_t)((const struct diameter_server *)server - node.settings->servers.items);
        message->request.number = (uint32_t)avp_number(avp_find(request, AVP_REQUEST_NUMBER));
        span_to_string(avp_bytes(avp_find(*answer, AVP_ORIGIN_HOST)), message->request.origin_host, CREDIT_NAME_SIZE);
        answer_read(*answer, &message->answer);
        mailbox_post(node.inbox, (union letter){message}, SIZE_MAX);
    }
    fd_msg_free(*answer);
    *answer = NULL;
}

static void on_silence(void *server UNUSED, DiamId_t peer UNUSED, size_t peer_len UNUSED, struct msg **request)
{
    fd_msg_free(*request);
    *request = NULL;
}

/* The application decides about failover, so a request goes to the server that it names or to none. */
static int route(void *context UNUSED, struct msg **request, struct fd_list *candidates)
{
    void *data = NULL;

    fd_msg_anscb_get(*request, NULL, NULL, &data);
    const struct diameter_server *server = data;
    for (struct fd_list *item = candidates->next; server && item != candidates; item = item->next) {
        struct rtd_candidate *candidate = (struct rtd_candidate *)item;
        candidate->score +=
            strcasecmp(candidate->diamid, server->name) != 0 ? 10 * FD_SCORE_NO_DELIVERY : FD_SCORE_DEFAULT;
    }
    return 0;
}

static void send_request(const struct diameter_message *message)
{
    const struct credit_request *request = &message->request;
    struct diameter_server *server =
        message->kind == DIAMETER_CREDIT_REQUEST ? &node.settings->servers.items[message->server] : NULL;
    struct timespec deadline = {(time_t)(clock_now_us() / SECOND_US + FORGET_REQUEST_S), 0};
    struct msg_hdr *header;
    struct msg *out;

    if (fd_msg_new(server ? node.credit_request : node.reauth_request, MSGFL_ALLOC_ETEID, &out) ||
        fd_msg_hdr(out, &header))
        return;
    header->msg_appl = APPLICATION_CREDIT_CONTROL;
    header->msg_flags |= CMD_FLAG_PROXIABLE | (request->is_retransmission ? CMD_FLAG_RETRANSMIT : 0);
    /* RFC 6733, 3: a retransmission has the id of the first try, which this gives it even after a restart. */
    if (server)
        header->msg_eteid = (uint32_t)hash_bytes(request->number, span_of(request->session_id));
    avp_add_text(out, AVP_SESSION_ID, request->session_id);
    fd_msg_add_origin(out, 0);
    avp_add_text(out, AVP_DESTINATION_REALM,
                 server ? diameter_realm(server->name, server->realm) : request->origin_realm);
    avp_add_text(out, AVP_DESTINATION_HOST, request->origin_host);
    avp_add_number(out, AVP_AUTH_APPLICATION_ID, APPLICATION_CREDIT_CONTROL);
    if (server)
        request_write(out, request);
    else
        avp_add_number(out, AVP_RE_AUTH_REQUEST_TYPE, AUTHORIZE_ONLY);
    if (fd_msg_send_timeout(&out, on_answer, server, on_silence, &deadline))
        fd_msg_free(out);
}

/* freeDiameter's queues are short and block when full, so this has a thread of its own. NULL ends it. */
static void *send_all(void *context UNUSED)
{
    for (;;) {
        poll(&(struct pollfd){.fd = node.outbox.fd, .events = POLLIN}, 1, -1);
        const struct letters *letters = mailbox_take(&node.outbox);
        for (size_t i = 0; i < letters->count; i++) {
            struct diameter_message *message = letters->items[i].pointer;
            if (!message)
                return NULL;
            if (message->handle)
                send_answer(message);
            else
                send_request(message);
            free(message);
        }
    }
}

void diameter_send(struct diameter_message *message)
{
    mailbox_post(&node.outbox, (union letter){message}, SIZE_MAX);
}

static bool has_sctp(void)
{
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, IPPROTO_SCTP);
    return fd >= 0 && !close(fd);
}

static int check_tls_files(const struct diameter_tls *tls)
{
    const char *paths[] = {tls->certificate, tls->key, tls->ca};

    for (size_t i = 0; tls->certificate && i < COUNT_OF(paths); i++) {
        if (strchr(paths[i], '"'))
            return log_fail(-EINVAL, "freeDiameter cannot read %s, because of the quote in its path; move it",
                            paths[i]);
        if (access(paths[i], R_OK) < 0)
            return log_errno("cannot read %s", paths[i]);
    }
    return 0;
}

/* freeDiameter is configured only by a file, so it gets one in memory. */
static int configure(const struct diameter_settings *settings)
{
    static char path[32];
    const struct diameter_tls *tls = &settings->tls;
    bool listens = settings->clients.count;
    int fd = memfd_create("freeDiameter.conf", MFD_CLOEXEC);

    for (size_t i = 0; i < settings->servers.count; i++)
        if (settings->servers.items[i].sctp && !has_sctp())
            log_warning("this kernel has no SCTP, so %s cannot be reached", settings->servers.items[i].name);
    dprintf(fd,
            "Identity = \"%s\"; Realm = \"%s\"; Port = %u; SecPort = %u; TcTimer = 1; TwTimer = %u; NoRelay; "
            "AppServThreads = 1; %s\n",
            settings->identity, diameter_realm(settings->identity, settings->realm), listens ? settings->port : 0,
            listens && tls->certificate ? tls->port : 0, (unsigned)(settings->watchdog / SECOND_US),
            has_sctp() ? "" : "No_SCTP;");
    dprintf(fd, "LoadExtension = \"dict_nasreq.fdx\"; LoadExtension = \"dict_dcca.fdx\"; LoadExtension = "
                "\"dict_dcca_3gpp.fdx\";\n");
    if (tls->certificate)
        dprintf(fd, "TLS_Cred = \"%s\", \"%s\"; TLS_CA = \"%s\";\n", tls->certificate, tls->key, tls->ca);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    int failed = fd_core_parseconf(path);
    close(fd);
    return failed ? log_fail(-EINVAL, "freeDiameter refuses its settings; check the names, the certificates, and that "
                                      "freediameter-extensions is installed")
                  : 0;
}

static struct dict_object *find(enum dict_object_type type, int criteria, const void *what)
{
    struct dict_object *found = NULL;

    fd_dict_search(fd_g_config->cnf_dict, type, criteria, what, &found, ENOENT);
    return found;
}

static int serve(const char *command, const enum diameter_kind *kind)
{
    struct disp_when when = {.command = find(DICT_COMMAND, CMD_BY_NAME, command)};
    return fd_disp_register(on_request, DISP_HOW_CC, &when, (void *)kind, NULL);
}

static int register_application(bool is_server)
{
    static const enum diameter_kind kinds[] = {DIAMETER_CREDIT_REQUEST, DIAMETER_REAUTH, DIAMETER_ABORT};
    struct fd_rt_out_hdl *router;

    node.credit_request = find(DICT_COMMAND, CMD_BY_NAME, "Credit-Control-Request");
    node.reauth_request = find(DICT_COMMAND, CMD_BY_NAME, "Re-Auth-Request");
    if (fd_disp_app_support(find(DICT_APPLICATION, APPLICATION_BY_ID, &(application_id_t){APPLICATION_CREDIT_CONTROL}),
                            NULL, true, false) ||
        fd_rt_out_register(route, NULL, 0, &router) ||
        (is_server ? serve("Credit-Control-Request", &kinds[0])
                   : serve("Re-Auth-Request", &kinds[1]) || serve("Abort-Session-Request", &kinds[2])))
        return log_fail(-EINVAL, "freeDiameter has no credit-control application; install freediameter-extensions");
    return 0;
}

static void *watch_core(void *context UNUSED)
{
    fd_core_wait_shutdown_complete();
    node.ended = true;
    return NULL;
}

int diameter_start(const struct diameter_settings *settings, struct mailbox *inbox)
{
    node.settings = settings;
    node.inbox = inbox;
    fd_g_debug_lvl = FD_LOG_ERROR;
    fd_log_handler_register(on_log);
    if (check_tls_files(&settings->tls) < 0 ||
        (fd_core_initialize() && log_fail(true, "freeDiameter cannot start; see the lines above")) ||
        configure(settings) < 0 || avp_load_dictionary() < 0 || register_application(settings->clients.count) < 0 ||
        peers_configure(settings) < 0)
        return -EINVAL;
    if (fd_core_start())
        return log_fail(-EADDRINUSE, "cannot serve Diameter on %s port %u; is it in use?",
                        address_text(&settings->address).text, settings->port);
    /* Its listeners start in threads of their own. */
    clock_sleep(settings->clients.count ? 50 * MILLISECOND_US : 0);
    mailbox_init(&node.outbox);
    node.sender = thread_start("diameter-out", send_all, NULL);
    node.watcher = thread_start("diameter-watch", watch_core, NULL);
    node.started = true;
    return 0;
}

bool diameter_has_failed(void)
{
    return node.ended;
}

static void park(int signal UNUSED)
{
    for (;;)
        pause();
}

/* A silent peer would be waited for a quarter of a minute, and everything of ours is durable by now. */
void diameter_stop(void)
{
    struct timespec deadline = {(time_t)(clock_now_us() / SECOND_US + STOP_PATIENCE_S), 0};

    diameter_send(NULL);
    pthread_timedjoin_np(node.sender, NULL, &deadline);
    /* freeDiameter aborts if one of its threads takes over 20 ms to stop, as on a busy machine. */
    signal(SIGABRT, park);
    fd_core_shutdown();
    pthread_timedjoin_np(node.watcher, NULL, &deadline);
    signal(SIGABRT, SIG_DFL);
}
