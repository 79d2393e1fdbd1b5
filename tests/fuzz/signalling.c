/* The targets for what peers send: RADIUS, COPS, the charging vector, TCAP with MAP and CAP, and the link. */
#include <sys/socket.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/number.h"
#include "common/text.h"
#include "sig/cops/message.h"
#include "sig/link/link.h"
#include "sig/ss7/cap.h"
#include "sig/ss7/map.h"
#include "sig/vector.h"
#include "tests/fuzz/targets.h"

void fuzz_radius(struct span input)
{
    struct radius_client client = {.secret = "lab"};
    struct radius_settings settings;
    struct accounting accounting;
    struct address sender = {0};
    struct buffer response = {0};

    radius_settings_init(&settings);
    settings.clients.items = &client;
    settings.clients.count = 1;
    if (radius_parse(&settings, input, &sender, &accounting) < 0)
        return;
    REQUIRE(number_is_digits(span_of(accounting.bearer.msisdn), 0, IDENTITY_DIGITS_MAX));
    radius_authenticate(&settings, input, &sender);
    radius_respond(&client, input, &response);
    REQUIRE(response.len >= 20);
    buffer_free(&response);
}

void fuzz_cops(struct span input)
{
    struct cops_message message;
    struct buffer answer = {0};
    struct pib pib;
    ssize_t len = cops_length(input);

    pib_init(&pib);
    if (len <= 0 || (size_t)len > input.len || cops_parse(&pib, span_head(input, (size_t)len), &message) < 0)
        return;
    cops_write_decision(&answer, &pib, &message, &(struct cops_verdict){VERDICT_GRANT, SPAN("icid"), 64});
    REQUIRE(cops_length(buffer_span(&answer)) == (ssize_t)answer.len);
    buffer_free(&answer);
}

/* What was read can be written in each form, and read again. */
void fuzz_vector(struct span input)
{
    struct vector first;
    struct vector second;

    if (vector_parse(input, &first) < 0 || !first.icid.len)
        return;
    for (enum vector_form form = FORM_GPRS; form <= FORM_EARLY; form++) {
        struct buffer text = {0};

        vector_write(&first, form, NULL, "ab", &text);
        REQUIRE(span_find(buffer_span(&text), '\n') == text.len && span_find(buffer_span(&text), '\r') == text.len);
        /* An ICID that is no plain text is cut short. */
        bool is_whole = text.len <= VECTOR_LEN_MAX && text_plain_len(first.icid) == first.icid.len;
        REQUIRE(!is_whole || (!vector_parse(buffer_span(&text), &second) && span_equal(first.icid, second.icid)));
        REQUIRE(!is_whole || !first.count ||
                (second.count && second.bearers[0].key.charging_id == first.bearers[0].key.charging_id));
        buffer_free(&text);
    }
}

static struct unitdata last_sent;
static size_t answers;

static bool send_unitdata(const struct unitdata *message)
{
    REQUIRE(ber_is_well_formed(ber_written(&message->data)));
    last_sent = *message;
    return true;
}

static void on_answer(struct map_query *query UNUSED, const struct map_answer *answer UNUSED)
{
    answers++;
}

static void on_components(struct tcap_dialogue *dialogue, struct span components)
{
    struct cap_invoke invoke;

    for (struct ber_value component; ber_next(&components, &component);)
        if (component.tag == TCAP_INVOKE && cap_read(component.content, &invoke) < 0)
            tcap_reject(dialogue, component, true);
}

static struct tcap_dialogue *accept_dialogue(void *dialogue, struct span context)
{
    return cap_version(context) ? dialogue : NULL;
}

/* Four dots stand for the id of the question that is open. */
void fuzz_tcap(struct span input)
{
    for (int round = 0; round < 2; round++) {
        struct timers timers = {.now_us = DAY_US};
        struct map map = {.global_title = "447700900900"};
        struct tcap_dialogue conversation = {.hears = on_components};
        struct map_query query = {0};
        struct unitdata message = {0};

        tcap_init(&map.tcap, send_unitdata, &timers, SECOND_US, 2);
        map.tcap.accept = accept_dialogue;
        map.tcap.context = &conversation;
        answers = 0;
        map_ask(&map, &query, round ? MAP_ANY_TIME_INTERROGATION : MAP_SEND_ROUTING_INFO, "447700900001", on_answer);
        ber_put_raw(&message.data, span_head(input, BER_MESSAGE_MAX));
        uint8_t *id = memmem(message.data.bytes, message.data.len, "....", 4);
        if (id)
            memcpy(id, last_sent.data.bytes + 4, 4);
        tcap_receive(&map.tcap, &message);
        tcap_abandon(&conversation);
        timers_advance(&timers, timers.now_us + MINUTE_US);
        REQUIRE(answers == 1 && !map.tcap.open.used);
        tcap_free(&map.tcap);
        timers_free(&timers);
    }
}

static void echo(struct link *link, const struct link_message *message)
{
    REQUIRE(message->kind < LINK_KIND_COUNT && message->unit < UNIT_COUNT);
    link_send(link, message);
}

static void on_lost(struct link *link UNUSED)
{
}

void fuzz_link(struct span input)
{
    struct link link = {.receive = echo, .lost = on_lost};
    struct loop loop;
    int ends[2];

    REQUIRE(!socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends));
    REQUIRE(write(ends[1], input.data, input.len) >= 0);
    loop_init(&loop);
    link_attach(&link, &loop, ends[0]);
    loop_turn(&loop, 0);
    link_detach(&link);
    loop_free(&loop);
    close(ends[1]);
}
