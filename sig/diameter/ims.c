/* IMS-Information (TS 32.299, 7.2.77). */
#include "common/text.h"
#include "sig/diameter/stack.h"

#define NODE_APPLICATION_SERVER 6
#define ROLE_TERMINATING 1

void ims_read_number(struct span uri, char *digits)
{
    if (span_find(uri, ':') < uri.len)
        span_cut(&uri, ':');
    uri = span_cut(&uri, '@');
    bearer_identity_parse(span_cut(&uri, ';'), digits);
}

void ims_read(struct avp *group, struct call_details *call)
{
    struct span routing = avp_bytes(avp_find(group, AVP_PORTABILITY_ROUTING));

    call->is_terminating = avp_number(avp_find(group, AVP_ROLE_OF_NODE)) == ROLE_TERMINATING;
    ims_read_number(avp_bytes(avp_find(group, AVP_CALLED_PARTY)), call->callee);
    if (span_starts_nocase(routing, SPAN("rn=")))
        span_cut(&routing, '=');
    if (routing_number_parse(routing, SPAN_NONE, call->routing_number) < 0)
        span_to_string(routing, call->routing_number, sizeof call->routing_number);
}

static void write_party(struct avp *group, enum avp_name name, const char *digits)
{
    char uri[32];

    snprintf(uri, sizeof uri, strlen(digits) > SHORT_CODE_MAX ? "tel:+%s" : "tel:%s", digits);
    avp_add_text(group, name, *digits ? uri : "");
}

static void write_address(struct avp *group, enum avp_name name, const char *digits)
{
    uint8_t address[LOCATION_ADDRESS_MAX];

    if (*digits)
        avp_add_bytes(group, name, location_address(digits, address));
}

void ims_write_location(struct avp *information, const struct location *location)
{
    /* The first byte says that a cell's global id follows. */
    uint8_t cell[1 + CELL_LEN] = {0};

    if (location->plmn[0]) {
        struct avp *group = avp_add_group(information, AVP_PS_INFORMATION);
        avp_add_text(group, AVP_SGSN_MCC_MNC, location->plmn);
        memcpy(cell + 1, location->packed, CELL_LEN);
        if (location->cell[0])
            avp_add_bytes(group, AVP_USER_LOCATION, (struct span){cell, sizeof cell});
    }
    if (location->msc[0] || location->vlr[0]) {
        struct avp *group = avp_add_group(information, AVP_VCS_INFORMATION);
        write_address(group, AVP_MSC_ADDRESS, location->msc);
        write_address(group, AVP_VLR_NUMBER, location->vlr);
    }
}

static void write_component(struct avp *group, const struct media_component *component)
{
    uint32_t octets = htobe32(component->key.charging_id);
    char name[32];

    snprintf(name, sizeof name, "m=%s %u", media_kind_names[component->kind], component->port);
    avp_add_text(group, AVP_SDP_MEDIA_NAME, name);
    avp_add_number(group, AVP_CHARGING_ID, component->key.charging_id);
    avp_add_bytes(group, AVP_ACCESS_CHARGING_ID, (struct span){(uint8_t *)&octets, sizeof octets});
}

void ims_write(struct avp *group, const struct credit_request *request)
{
    const struct call_details *call = &request->call;
    char icid[sizeof call->icid];

    span_to_string(span_head(span_of(call->icid), text_plain_len(span_of(call->icid))), icid, sizeof icid);
    avp_add_number(group, AVP_ROLE_OF_NODE, call->is_terminating);
    avp_add_number(group, AVP_NODE_FUNCTIONALITY, NODE_APPLICATION_SERVER);
    write_party(group, AVP_CALLING_PARTY, call->caller);
    write_party(group, AVP_CALLED_PARTY, call->callee);
    avp_add_text(group, AVP_PORTABILITY_ROUTING, call->routing_number);
    avp_add_text(group, AVP_IMS_CHARGING_ID, icid);
    for (size_t i = 0; i < request->component_count; i++)
        write_component(avp_add_group(group, AVP_SDP_MEDIA_COMPONENT), &request->components[i]);
    if (request->component_count)
        avp_add_address(group, AVP_GGSN_ADDRESS, &request->components[0].key.gateway);
}
