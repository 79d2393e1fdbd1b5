/*
 * The engine, the credit client, the OCS, rating and the ledger together on a fake clock, with messages that are lost,
 * late and repeated, crashes of each part, and a disk that fills. TOLLGATE_SEED=N runs one seed, TOLLGATE_SEEDS=N so
 * many.
 */
#include <errno.h>
#include <inttypes.h>
#include <netinet/in.h>
#include <unistd.h>

#include "common/number.h"
#include "control/data/gy.h"
#include "control/ledger/bundles.h"
#include "control/ledger/db.h"
#include "control/ocs/ocs.h"
#include "control/rating/posting.h"
#include "dataplane/credit/clerk.h"
#include "dataplane/engine/decode.h"
#include "dataplane/engine/intake.h"
#include "dataplane/recovery.h"
#include "tests/unit/unit.h"

#define SEEDS 300
#define STEPS 400
#define SUBSCRIBERS 3
#define PACKET_MAX 1500
#define ALLOWANCE 20000
#define MESSAGES_MAX 512
#define START_US (20000 * DAY_US)

struct diameter_letter {
    uint64_t due_us;
    size_t server;
    bool is_answer;
    struct credit_request request;
    struct credit_answer answer;
};

struct link_queue {
    struct link_message items[4096];
    size_t first, end;
};

static struct world {
    uint64_t dice, now_us;
    bool is_calm, disk_is_full;
    const char *directory;
    /* Inline */
    struct credit_table table;
    struct clerk clerk;
    struct recovery *recovery;
    struct engine *engine;
    struct intake intake;
    struct sink sink;
    struct buffer records;
    /* Control */
    struct gy gy;
    struct timers timers;
    struct buffer stored[SUBSCRIBERS + 1];
    uint64_t inline_epoch;
    bool is_linked, has_ended;
    struct link_queue to_control, to_inline;
    struct diameter_letter letters[MESSAGES_MAX];
    size_t letter_count;
    struct ocs ocs;
    /* What really happened. */
    uint64_t forwarded[SUBSCRIBERS + 1], in_doubt[SUBSCRIBERS + 1], paid_in[SUBSCRIBERS + 1], topups;
} world;

static struct {
    struct engine_settings engine;
    struct enforcement enforcement;
    struct control_settings control;
    struct diameter_server servers[2];
    struct ocs_settings ocs;
    struct tariff tariff;
    struct pricing pricing;
    struct config *config;
} settings;

static uint64_t roll(uint64_t bound)
{
    return random_below(&world.dice, bound);
}

static bool goes_wrong(uint64_t odds)
{
    return !world.is_calm && !roll(odds);
}

static struct binding binding_of(unsigned subscriber)
{
    struct binding binding = {.session = subscriber,
                              .credit = subscriber,
                              .bearer = {.payment = PAYMENT_PREPAID, .msisdn = {(char)('0' + subscriber)}}};

    binding.addresses[SLOT_V4] =
        (struct prefix){address_from_v4((const uint8_t[]){10, 64, 0, (uint8_t)subscriber}), 128};
    return binding;
}

static void enqueue(struct link_queue *queue, const struct link_message *message)
{
    assert_true(queue->end - queue->first < COUNT_OF(queue->items));
    if (world.is_linked)
        queue->items[queue->end++ % COUNT_OF(queue->items)] = *message;
}

static void to_control(void *context UNUSED, const struct link_message *message)
{
    enqueue(&world.to_control, message);
}

static void to_inline(void *context UNUSED, const struct link_message *message)
{
    if (world.gy.has_inline || message->kind <= LINK_SYNCED)
        enqueue(&world.to_inline, message);
}

static void to_workers(void *context UNUSED, const struct link_message *message)
{
    engine_obey(world.engine, message);
}

static uint64_t obeyed(void *context UNUSED)
{
    return UINT64_MAX;
}

static void post(struct diameter_letter letter)
{
    for (unsigned copies = goes_wrong(12)   ? 0
                           : goes_wrong(10) ? 2
                                            : 1;
         copies && world.letter_count < MESSAGES_MAX; copies--) {
        letter.due_us = world.now_us + (goes_wrong(8) ? roll(8 * SECOND_US) : 0);
        world.letters[world.letter_count++] = letter;
    }
}

static void to_ocs(void *context UNUSED, size_t server, const struct credit_request *request)
{
    post((struct diameter_letter){.server = server, .request = *request});
}

static void store(void *context UNUSED, uint64_t id, struct span state)
{
    world.stored[id].len = 0;
    buffer_append(&world.stored[id], state);
}

static bool server_is_open(void *context UNUSED, size_t server UNUSED)
{
    return true;
}

static int take_lines(struct sink *sink UNUSED, struct span lines)
{
    buffer_append(&world.records, lines);
    return 0;
}

static void tell_place(struct sink *sink UNUSED, struct sink_place *place)
{
    place->offset = world.records.len;
}

static void write_records(void)
{
    struct ring *ring = &recovery_vault(world.recovery, 0)->ring;

    for (const struct record *record; (record = ring_next(ring)); ring_release(ring)) {
        char *start = (char *)buffer_reserve(&world.records, record_encoded_max(record));

        world.records.len += (size_t)(record_encode(start, record) - start);
    }
}

static void run_engine(void *context UNUSED, struct packet *packets, size_t count)
{
    engine_process(world.engine, packets, count);
}

static void start_inline(void)
{
    struct recovery_options options = {world.directory, world.directory, &settings.engine};

    assert_int_equal(credit_table_open(&world.table, &settings.enforcement, world.directory, 16), 0);
    assert_int_equal(recovery_restore(&options, &world.sink, &world.table), 0);
    assert_non_null(world.recovery = recovery_create(&options, 1, MIB));
    struct vault *vault = recovery_vault(world.recovery, 0);
    world.engine = engine_create(
        &(struct engine_options){&settings.engine, roll(UINT64_MAX), .credit = &world.table, .vault = vault},
        &vault->ring);
    intake_init(&world.intake, NULL, run_engine, NULL);
    clerk_init(&world.clerk, &world.table,
               &(struct clerk_port){to_control, to_workers, obeyed, .now_us = &world.now_us});
}

static void cut_link(void)
{
    world.is_linked = false;
    world.to_control.first = world.to_control.end = world.to_inline.first = world.to_inline.end = 0;
    clerk_lose_control(&world.clerk);
    gy_detach_inline(&world.gy);
}

static void stop_inline(bool is_crash)
{
    cut_link();
    if (!is_crash) {
        engine_finish(world.engine, world.now_us, CAUSE_SHUTDOWN);
        write_records();
    }
    clerk_free(&world.clerk);
    intake_free(&world.intake);
    engine_free(world.engine);
    (is_crash ? recovery_abandon : recovery_close)(world.recovery);
    credit_table_close(&world.table);
}

static void start_control(void)
{
    gy_init(&world.gy, &settings.control, &world.timers,
            &(struct gy_port){to_ocs, to_inline, store, server_is_open, NULL}, 8);
    for (unsigned subscriber = 1; subscriber <= SUBSCRIBERS; subscriber++)
        if (world.stored[subscriber].len)
            assert_int_equal(gy_load(&world.gy, buffer_span(&world.stored[subscriber])), 0);
}

static void greet_inline(uint64_t epoch)
{
    to_inline(NULL, &(struct link_message){.kind = LINK_HELLO});
    for (unsigned subscriber = 1; subscriber <= SUBSCRIBERS && !world.has_ended; subscriber++)
        to_inline(NULL, &(struct link_message){LINK_BIND, .binding = binding_of(subscriber)});
    to_inline(NULL, &(struct link_message){.kind = LINK_SYNCED});
    gy_attach_inline(&world.gy, epoch != world.inline_epoch);
    world.inline_epoch = epoch;
}

/* The link keeps its order, but can be slow. */
static void carry_link(bool at_once)
{
    clerk_take_mail(&world.clerk);
    clerk_tend(&world.clerk);
    while (world.to_control.first < world.to_control.end && (at_once || !goes_wrong(4))) {
        struct link_message message =
            world.to_control.items[world.to_control.first++ % COUNT_OF(world.to_control.items)];

        if (message.kind == LINK_HELLO)
            greet_inline(message.id);
        else if (message.kind != LINK_ACTIVE)
            gy_take_message(&world.gy, &message);
    }
    gy_flush(&world.gy);
    while (world.to_inline.first < world.to_inline.end && (at_once || !goes_wrong(4)))
        clerk_take_message(&world.clerk,
                           &world.to_inline.items[world.to_inline.first++ % COUNT_OF(world.to_inline.items)]);
}

static void connect_link(void)
{
    world.is_linked = true;
    clerk_greet_control(&world.clerk);
    carry_link(true);
}

/* An OCS that crashes before its commit does the same as a full disk, but says nothing. */
static bool end_transaction(void)
{
    if (world.disk_is_full || goes_wrong(30))
        ledger_db(world.ocs.ledger)->error = -ENOSPC;
    return !ledger_commit(world.ocs.ledger);
}

static void reauthorize(void *context UNUSED, const struct credit_request *request)
{
    if (!goes_wrong(4))
        gy_reauthorize(&world.gy, request->session_id);
}

static void carry_diameter(void)
{
    for (size_t i = 0; i < world.letter_count;) {
        if (world.letters[i].due_us > world.now_us) {
            i++;
            continue;
        }
        struct diameter_letter letter = world.letters[i];
        world.letters[i] = world.letters[--world.letter_count];
        if (letter.is_answer) {
            gy_take_answer(&world.gy, letter.server, &letter.request, &letter.answer);
            continue;
        }
        ledger_begin(world.ocs.ledger, true);
        ocs_serve(&world.ocs, &letter.request, &letter.answer, world.now_us);
        if (!end_transaction())
            letter.answer = (struct credit_answer){.result = RESULT_TOO_BUSY};
        letter.is_answer = true;
        post(letter);
    }
    ledger_begin(world.ocs.ledger, true);
    ocs_tend(&world.ocs, world.now_us, reauthorize, NULL);
    end_transaction();
    gy_flush(&world.gy);
}

/* Returns its length if it has passed. */
static uint32_t offer_packet(unsigned subscriber)
{
    static uint8_t ip[PACKET_MAX] = {0x45, [9] = IPPROTO_UDP};
    size_t side = roll(2);
    uint32_t len = 28 + (uint32_t)roll(PACKET_MAX - 27);
    struct fate fate = {0};

    store_be16(ip + 2, len);
    memcpy(ip + 12 + 4 * side, (const uint8_t[]){10, 64, 0, (uint8_t)subscriber}, 4);
    memcpy(ip + 16 - 4 * side, (const uint8_t[]){198, 51, 100, 40}, 4);
    store_be16(ip + 20 + 2 * side, 5000 + roll(3));
    store_be16(ip + 22 - 2 * side, 7000);
    /* Cut off after the headers, which spares nDPI the work. */
    intake_frame(&world.intake, &(struct frame){{ip, 28}, len, LINK_RAW, world.now_us, (uint8_t)side, &fate});
    intake_flush(&world.intake);
    return fate.kind == FATE_PASS ? len : 0;
}

static void send_burst(void)
{
    unsigned subscriber = 1 + (unsigned)roll(SUBSCRIBERS);
    uint64_t bytes = 0;

    for (uint64_t count = 1 + roll(16); count; count--)
        bytes += offer_packet(subscriber);
    if (!goes_wrong(150)) {
        world.forwarded[subscriber] += bytes;
        vault_note_sent(engine_vault(world.engine), UP);
        vault_note_sent(engine_vault(world.engine), DOWN);
        return;
    }
    /* Inline dies with a burst that it has counted. It may or may not have gone out. */
    world.forwarded[subscriber] += roll(2) ? bytes : 0;
    world.in_doubt[subscriber] += bytes;
    stop_inline(true);
    start_inline();
    connect_link();
}

static void top_up(unsigned subscriber, money amount)
{
    char reference[NUMBER_TEXT_MAX + 1];

    *number_format(reference, ++world.topups) = '\0';
    /* Its sender tries until it hears of success, and then once more. */
    for (unsigned successes = 0; successes < 2 && !world.disk_is_full;) {
        ledger_begin(world.ocs.ledger, true);
        ledger_top_up(world.ocs.ledger, ledger_find_id(world.ocs.ledger, subscriber),
                      &(struct topup){reference, world.now_us, .amount = amount});
        successes += end_transaction();
    }
    world.paid_in[subscriber] += world.disk_is_full ? 0 : (uint64_t)amount;
}

static void take_step(void)
{
    world.now_us += goes_wrong(40) ? roll(2 * MINUTE_US) : roll(world.is_calm ? SECOND_US : 300 * MILLISECOND_US);
    timers_advance(&world.timers, world.now_us);
    gy_flush(&world.gy);
    engine_advance(world.engine, world.now_us);
    if (!world.is_calm)
        send_burst();
    if (!goes_wrong(2))
        write_records();
    if (goes_wrong(60))
        top_up(1 + (unsigned)roll(SUBSCRIBERS), 1 + (money)roll(200000));
    world.disk_is_full = world.disk_is_full ? !world.is_calm && roll(10) : goes_wrong(100);
    if (goes_wrong(100)) {
        cut_link();
        gy_free(&world.gy);
        start_control();
    }
    if (!world.is_linked && !goes_wrong(2))
        connect_link();
    carry_link(false);
    carry_diameter();
}

static void open_books(void)
{
    char *path = memory_format("%s/ledger.sqlite", world.directory);

    unlink(path);
    free(path);
    world.ocs = (struct ocs){.settings = &settings.ocs, .pricing = &settings.pricing};
    assert_int_equal(ledger_open(&(struct ledger_settings){0}, world.directory, &world.ocs.ledger), 0);
    ledger_db(world.ocs.ledger)->driver->script(ledger_db(world.ocs.ledger), "PRAGMA synchronous = OFF");
    ledger_begin(world.ocs.ledger, true);
    for (unsigned subscriber = 1; subscriber <= SUBSCRIBERS; subscriber++)
        ledger_add(world.ocs.ledger,
                   &(struct account){.msisdn = {(char)('0' + subscriber)},
                                     .payment = PAYMENT_PREPAID,
                                     .balance = (money)(world.paid_in[subscriber] = roll(1000000))},
                   world.now_us);
    assert_int_equal(ledger_commit(world.ocs.ledger), 0);
}

/* Every record is rated twice. Adds up what each subscriber's records hold. */
static void rate_records(uint64_t *recorded)
{
    static struct posting posting;
    static struct fields fields;
    static struct item item;

    posting_init(&posting, &settings.pricing, 0, DAY_US);
    window_open(&posting.window, world.ocs.ledger, 35 * DAY_US, world.now_us);
    for (int round = 0; round < 2; round++) {
        for (struct span rest = buffer_span(&world.records); rest.len;) {
            struct span line = span_cut(&rest, '\n');
            uint64_t subscriber = 0;

            assert_true(!fields_from_json(&fields, line) && !item_read(&item, &fields, line) &&
                        !number_parse(item.msisdn, SUBSCRIBERS, &subscriber));
            assert_int_equal(posting_post(&posting, &item) == OUTCOME_DUPLICATE, round);
            recorded[subscriber] += round ? 0 : item.bytes;
        }
    }
}

#define CHECK(condition)                                                                               \
    if (!(condition))                                                                                  \
    fail_msg("seed %" PRIu64 ", subscriber %u: %s is false; forwarded %" PRIu64 ", recorded %" PRIu64  \
             ", charged %" PRId64 ", balance %" PRId64,                                                \
             seed, subscriber, #condition, world.forwarded[subscriber], recorded[subscriber], charged, \
             account->balance)

static void audit(uint64_t seed)
{
    struct db *db = ledger_db(world.ocs.ledger);
    uint64_t recorded[SUBSCRIBERS + 1] = {0};

    ledger_begin(world.ocs.ledger, true);
    rate_records(recorded);
    for (unsigned subscriber = 1; subscriber <= SUBSCRIBERS; subscriber++) {
        const struct account *account = ledger_find_id(world.ocs.ledger, subscriber);
        money charged = (money)world.paid_in[subscriber] - account->balance;
        money in_doubt = (money)world.in_doubt[subscriber];
        money forwarded = (money)world.forwarded[subscriber];
        bool allows = settings.control.failure == FAILURE_CONTINUE;

        db_query(db, "SELECT sum(amount) FROM journal WHERE account = ?1", DB_INT(subscriber));
        CHECK(db_int(db, 0) == account->balance && !account->reserved && !world.gy.sessions.used);
        CHECK(charged == (money)recorded[subscriber]);
        CHECK(charged <= forwarded + in_doubt && charged >= forwarded - in_doubt);
        CHECK(account->balance >= -(money)(allows ? ALLOWANCE : 0));
    }
    assert_int_equal(ledger_commit(world.ocs.ledger), 0);
}

static void run_seed(const char *directory, uint64_t seed)
{
    memset(&world, 0, sizeof world);
    world.dice = seed;
    world.directory = directory;
    world.timers.now_us = world.now_us = START_US;
    world.sink = (struct sink){take_lines, .tell = tell_place};
    settings.control.failure = (uint8_t)(FAILURE_TERMINATE + roll(3));
    settings.control.first_request.volume = 5000 + roll(100000);
    settings.engine.flows.interim_volume = 20000 + roll(500000);
    settings.ocs.validity = (30 + roll(600)) * SECOND_US;
    open_books();
    start_control();
    start_inline();
    for (unsigned subscriber = 1; subscriber <= SUBSCRIBERS; subscriber++) {
        struct binding binding = binding_of(subscriber);
        gy_bind(&world.gy, &binding);
    }
    connect_link();
    for (int step = 0; step < STEPS; step++)
        take_step();
    world.is_calm = true;
    take_step();
    world.has_ended = true;
    for (unsigned subscriber = 1; subscriber <= SUBSCRIBERS; subscriber++) {
        to_inline(NULL, &(struct link_message){LINK_UNBIND, .id = subscriber});
        gy_end(&world.gy, subscriber);
    }
    for (int step = 0; step < STEPS && (world.gy.sessions.used || world.letter_count || step < 3); step++)
        take_step();
    stop_inline(false);
    audit(seed);
    gy_free(&world.gy);
    timers_free(&world.timers);
    ocs_session_free(&world.ocs.session);
    ledger_close(world.ocs.ledger);
    buffer_free(&world.records);
    for (unsigned subscriber = 1; subscriber <= SUBSCRIBERS; subscriber++)
        buffer_free(&world.stored[subscriber]);
}

static void choose_settings(const char *directory)
{
    static const struct config_field fields[] = {{"rules", rules_read, .offset = 0}, {0}};
    char *path = memory_format("%s/rules.yaml", directory);
    FILE *file = fopen(path, "w");

    assert_true(file && fputs("rules: [{service: internet, rating_group: 10}]", file) >= 0 && !fclose(file));
    engine_settings_init(&settings.engine);
    assert_int_equal(config_load(path, fields, &settings.engine.rules, &settings.config), 0);
    free(path);
    settings.engine.flows.max = settings.engine.subscribers.max = 16;
    settings.engine.flows.name_memory = settings.engine.flows.buffer_memory = 256 * KIB;
    enforcement_init(&settings.enforcement);
    control_settings_init(&settings.control);
    settings.control.diameter.identity = "control.example";
    settings.control.diameter.servers.items = settings.servers;
    settings.control.diameter.servers.count = COUNT_OF(settings.servers);
    settings.control.tx = 2 * SECOND_US;
    settings.control.allowance.volume = ALLOWANCE;
    ocs_settings_init(&settings.ocs);
    settings.tariff = (struct tariff){.name = "a millionth a byte", .price = 1, .per = 1, .increment = 1};
    settings.pricing = (struct pricing){.tariffs = {&settings.tariff, 1}};
}

TEST(money_is_conserved_and_nothing_is_billed_twice)
{
    const char *only = getenv("TOLLGATE_SEED");
    const char *count = getenv("TOLLGATE_SEEDS");
    uint64_t first = only ? strtoull(only, NULL, 10) : 0;

    choose_settings(*state);
    for (uint64_t seed = first; seed < (only ? first + 1 : count ? strtoull(count, NULL, 10) : SEEDS); seed++) {
        print_message("seed %" PRIu64 "\r", seed);
        run_seed(*state, seed);
    }
    engine_settings_free(&settings.engine);
    config_free(settings.config);
}

int main(void)
{
    const struct CMUnitTest tests[] = {SCRATCH_TEST(money_is_conserved_and_nothing_is_billed_twice)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
