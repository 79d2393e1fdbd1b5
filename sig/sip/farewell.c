/* The two BYEs that end a call, in a form that another process can send. */
#include "common/codec.h"
#include "sig/sip/call.h"

static void code_peer(struct codec *codec, struct sip_peer *peer)
{
    codec_bytes(codec, &peer->address, sizeof peer->address);
    CODE(codec, peer->port);
}

/* With the highest number, since the dialog may go on to use others. */
static void write_bye(struct sip_call *call, enum side toward, const struct path *path, struct buffer *out)
{
    msg_t *bye = call_new_request(call, toward, path, sip_method_bye, INT32_MAX);
    struct sip_peer peer = path->peer;
    struct codec codec = {.out = out};
    size_t len = 0;

    sip_complete_message(bye);
    const char *text = msg_as_string(msg_home(bye), bye, NULL, 0, &len);
    code_peer(&codec, &peer);
    codec_number(&codec, text ? len : 0, SIZE_MAX);
    buffer_append(out, (struct span){(const uint8_t *)text, text ? len : 0});
    msg_destroy(bye);
}

void sip_call_write_farewell(struct sip_call *call, struct buffer *out)
{
    write_bye(call, SIDE_CALLEE, call->forks, out);
    write_bye(call, SIDE_CALLER, &call->caller, out);
}

void b2bua_say_farewell(struct b2bua *b2bua, struct span farewell)
{
    for (struct codec codec = {.in.rest = farewell}; codec.in.rest.len && !codec.in.failed;) {
        struct path path = {0};

        code_peer(&codec, &path.peer);
        struct span text = reader_take(&codec.in, codec_number(&codec, 0, SIZE_MAX));
        msg_t *bye = text.len ? msg_make(sip_default_mclass(), 0, text.data, (ssize_t)text.len) : NULL;
        const sip_t *sip = sip_object(bye);
        if (!sip || !sip->sip_request) {
            msg_destroy(bye);
            continue;
        }
        path.route = sip->sip_route;
        path.target = sip->sip_request->rq_url;
        call_send(&(struct sip_call){.b2bua = b2bua}, &path, bye);
    }
}
