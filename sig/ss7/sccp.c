#include "sig/ss7/sccp.h"

#include <errno.h>
#include <osmocom/core/application.h>
#include <osmocom/core/logging.h>
#include <osmocom/core/msgb.h>
#include <osmocom/core/select.h>
#include <osmocom/core/talloc.h>
#include <osmocom/core/timer.h>
#include <osmocom/sigtran/mtp_sap.h>
#include <osmocom/sigtran/osmo_ss7.h>
#include <osmocom/sigtran/protocol/mtp.h>
#include <osmocom/sigtran/sccp_helpers.h>
#include <osmocom/sigtran/sccp_sap.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/thread.h"
#include "sig/ss7/cap.h"
#include "sig/ss7/map.h"

#define SCCP_UNITDATA 0x09
#define SCCP_EXTENDED_UNITDATA 0x11
#define HAS_SSN 0x02
#define ROUTE_ON_SSN 0x40
#define M3UA_PORT 2905
#define IPA_PORT 5000
#define INBOX_MAX 20000
#define WATCH_EVERY_US 50000

static struct {
    const struct ss7_settings *settings;
    struct mailbox *inbox;
    struct mailbox outbox;
    struct osmo_sccp_user *user;
    const struct osmo_ss7_user *library_user;
    struct osmo_ss7_user own_user;
    struct osmo_ss7_as *server;
    struct osmo_fd outbox_fd;
    struct osmo_timer_list watch;
    atomic_bool is_up;
    atomic_int started; /* 1, or -1 after a failure */
} node;

static struct osmo_sccp_addr address_of(const struct sccp_party *party)
{
    struct osmo_sccp_addr address = {
        .presence = OSMO_SCCP_ADDR_T_PC | OSMO_SCCP_ADDR_T_SSN | (party->title[0] ? OSMO_SCCP_ADDR_T_GT : 0),
        .ri = party->routes_on_ssn ? OSMO_SCCP_RI_SSN_PC : OSMO_SCCP_RI_GT,
        .gt = {party->title[0] ? OSMO_SCCP_GTI_TT_NPL_ENC_NAI : 0, 0, OSMO_SCCP_NPI_E164_ISDN, OSMO_SCCP_NAI_INTL, ""},
        .pc = party->point_code ? party->point_code : node.settings->remote_point_code,
        .ssn = party->ssn};

    memcpy(address.gt.digits, party->title, sizeof party->title);
    return address;
}

static int send_queued(struct osmo_fd *fd UNUSED, unsigned what UNUSED)
{
    const struct letters *letters = mailbox_take(&node.outbox);

    struct sccp_party own = {.point_code = node.settings->point_code, .routes_on_ssn = true};

    span_to_string(span_of(node.settings->global_title), own.title, sizeof own.title);

    for (size_t i = 0; i < letters->count; i++) {
        struct unitdata *message = letters->items[i].pointer;
        own.ssn = message->party.own_ssn;
        struct osmo_sccp_addr calling = address_of(&own);
        struct osmo_sccp_addr called = address_of(&message->party);
        osmo_sccp_tx_unitdata(node.user, &calling, &called, message->data.bytes, (unsigned)message->data.len);
        free(message);
    }
    return 0;
}

static int on_primitive(struct osmo_prim_hdr *header, void *user)
{
    const struct osmo_sccp_addr *from = &((struct osmo_scu_prim *)header)->u.unitdata.calling_addr;
    bool is_returned = header->primitive == OSMO_SCU_PRIM_N_NOTICE;

    if ((header->primitive == OSMO_SCU_PRIM_N_UNITDATA || is_returned) && header->msg->l2h) {
        struct unitdata *message = memory_alloc(sizeof *message);
        message->party =
            (struct sccp_party){"", from->presence & OSMO_SCCP_ADDR_T_PC ? from->pc : 0, (uint8_t)from->ssn,
                                from->ri != OSMO_SCCP_RI_GT, user == node.user ? MAP_SSN : CAP_SSN};
        message->is_returned = is_returned;
        if (from->presence & OSMO_SCCP_ADDR_T_GT)
            span_to_string(span_of(from->gt.digits), message->party.title, sizeof message->party.title);
        ber_put_raw(&message->data,
                    span_head((struct span){msgb_l2(header->msg), msgb_l2len(header->msg)}, BER_MESSAGE_MAX));
        if (!mailbox_post(node.inbox, (union letter){message}, INBOX_MAX))
            free(message);
    }
    msgb_free(header->msg);
    return 0;
}

/* The library drops what is routed on a global title. We are the end of any such route, so the subsystem decides. */
static int on_transfer(struct osmo_prim_hdr *header, void *context UNUSED)
{
    uint8_t *message = header->primitive == OSMO_MTP_PRIM_TRANSFER ? header->msg->l2h : NULL;
    size_t len = message ? msgb_l2len(header->msg) : 0;
    size_t pointer = len < 4 ? 0 : message[0] == SCCP_UNITDATA ? 2 : message[0] == SCCP_EXTENDED_UNITDATA ? 3 : 0;
    size_t indicator = pointer ? pointer + message[pointer] + 1 : len;

    if (indicator < len && message[indicator] & HAS_SSN)
        message[indicator] |= ROUTE_ON_SSN;
    return node.library_user->prim_cb(header, node.library_user->priv);
}

static void watch_link(void *context UNUSED)
{
    const struct osmo_ss7_asp *process = osmo_ss7_asp_find_by_proto(node.server, node.server->cfg.proto);
    bool is_up = process && osmo_ss7_asp_active(process) && osmo_ss7_as_active(node.server);

    if (is_up != atomic_exchange(&node.is_up, is_up))
        (is_up ? log_info : log_warning)("ss7: the link to %s is %s", address_text(&node.settings->address).text,
                                         is_up ? "up" : "down");
    osmo_timer_schedule(&node.watch, 0, WATCH_EVERY_US);
}

static bool set_up(const struct ss7_settings *settings)
{
    static const struct log_info no_categories = {0};
    enum osmo_ss7_asp_protocol protocol =
        settings->protocol == SS7_IPA ? OSMO_SS7_ASP_PROT_IPA : OSMO_SS7_ASP_PROT_M3UA;
    int port = settings->port ? (int)settings->port : settings->protocol == SS7_IPA ? IPA_PORT : M3UA_PORT;
    void *context = talloc_named_const(NULL, 0, "ss7");
    struct address_text local = address_text(&settings->local_address);

    osmo_ctx_init("ss7");
    osmo_select_init();
    /* With no target, it logs nothing. */
    log_init(&no_categories, context);
    osmo_ss7_init();
    struct osmo_sccp_instance *sccp = osmo_sccp_simple_client(
        context, settings->global_title, settings->point_code, protocol, 0,
        address_is_set(&settings->local_address) ? local.text : NULL, port, address_text(&settings->address).text);
    if (!sccp || !(node.user = osmo_sccp_user_bind(sccp, "map", on_primitive, MAP_SSN)) ||
        !osmo_sccp_user_bind(sccp, "cap", on_primitive, CAP_SSN) ||
        !(node.server = osmo_ss7_as_find_by_proto(osmo_sccp_get_ss7(sccp), protocol)))
        return false;
    node.library_user = node.server->inst->user[MTP_SI_SCCP];
    node.own_user = (struct osmo_ss7_user){node.server->inst, "SCCP", on_transfer, NULL};
    node.server->inst->user[MTP_SI_SCCP] = &node.own_user;
    node.server->cfg.routing_key.context = settings->routing_context;
    /* IPA has no routing label, so this is where its messages come from. */
    node.server->cfg.pc_override.dpc = settings->remote_point_code;
    osmo_fd_setup(&node.outbox_fd, node.outbox.fd, OSMO_FD_READ, send_queued, NULL, 0);
    osmo_timer_setup(&node.watch, watch_link, NULL);
    watch_link(NULL);
    return !osmo_fd_register(&node.outbox_fd);
}

static void *run(void *context UNUSED)
{
    node.started = set_up(node.settings) ? 1 : -1;
    while (node.started > 0)
        osmo_select_main(false);
    return NULL;
}

int sccp_start(const struct ss7_settings *settings, struct mailbox *inbox)
{
    int probe = settings->protocol == SS7_M3UA ? socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, IPPROTO_SCTP) : -1;

    if (settings->protocol == SS7_M3UA && (probe < 0 || close(probe) < 0))
        return log_fail(-EPROTONOSUPPORT,
                        "this kernel has no SCTP for M3UA; run modprobe sctp, or set ss7.protocol to ipa");
    signal(SIGPIPE, SIG_IGN);
    node.settings = settings;
    node.inbox = inbox;
    mailbox_init(&node.outbox);
    pthread_detach(thread_start("ss7", run, NULL));
    while (!node.started)
        clock_sleep(MILLISECOND_US);
    return node.started > 0 ? 0
                            : log_fail(-EINVAL, "libosmo-sigtran refuses the ss7 settings; check ss7.protocol and the "
                                                "addresses; M3UA needs the kernel's SCTP");
}

bool sccp_is_up(void)
{
    return node.is_up;
}

bool sccp_send(const struct unitdata *message)
{
    return node.is_up &&
           mailbox_post(&node.outbox, (union letter){memcpy(memory_alloc(sizeof *message), message, sizeof *message)},
                        SIZE_MAX);
}
