/* null_ocs CONFIGURATION: a freeDiameter server that answers every credit request with success, and does nothing. */
#include <freeDiameter/freeDiameter-host.h>
#include <freeDiameter/libfdcore.h>

#include "common/util.h"

static int answer(struct msg **message, struct avp *avp UNUSED, struct session *session UNUSED, void *context UNUSED,
                  enum disp_action *action)
{
    *action = DISP_ACT_SEND;
    return fd_msg_new_answer_from_req(fd_g_config->cnf_dict, message, 0) ||
           fd_msg_rescode_set(*message, "DIAMETER_SUCCESS", NULL, NULL, 1);
}

static int admit(struct peer_info *info, int *verdict, int (**after_handshake)(struct peer_info *) UNUSED)
{
    info->config.pic_flags.sec = PI_SEC_NONE;
    *verdict = 1;
    return 0;
}

int main(int argc, char **argv)
{
    struct sockaddr_in loopback = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct disp_when when = {0};

    return argc != 2 || fd_core_initialize() || fd_core_parseconf(argv[1]) ||
           fd_ep_add_merge(&fd_g_config->cnf_endpoints, (sSA *)&loopback, sizeof loopback, EP_FL_CONF | EP_ACCEPTALL) ||
           fd_dict_search(fd_g_config->cnf_dict, DICT_APPLICATION, APPLICATION_BY_ID, &(application_id_t){4}, &when.app,
                          ENOENT) ||
           fd_disp_register(answer, DISP_HOW_APPID, &when, NULL, NULL) || fd_disp_app_support(when.app, NULL, 1, 0) ||
           fd_peer_validate_register(admit) || fd_core_start() || fd_core_wait_shutdown_complete();
}
