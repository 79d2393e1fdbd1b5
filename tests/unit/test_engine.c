/* Whatever happens to the sample's frames, each is accounted for once, the records are JSON, and nothing leaks. */
#include "tests/unit/unit.h"

#include <jansson.h>

#include "dataplane/engine/state.h"
#include "dataplane/replay/capture.h"

#define FRAMES_MAX 2000
#define SEEDS 400

static struct frame sample[FRAMES_MAX];
static size_t sample_count;

struct bench {
    struct engine_settings settings;
    struct ring ring;
    struct intake intake;
    struct engine *engine;
    uint64_t bytes_in, bytes_out, packets_out;
};

static int load_sample(void **state UNUSED)
{
    struct capture capture = {0};

    assert_int_equal(source_open("examples/sample.pcap.gz", &capture.source), 0);
    while (capture_fill(&capture) > 0) {
        for (struct frame *frame; capture_next(&capture, frame = &sample[sample_count]) > 0; sample_count++)
            frame->bytes.data = memcpy(memory_alloc(frame->bytes.len), frame->bytes.data, frame->bytes.len);
    }
    capture_free(&capture);
    source_close(capture.source);
    return sample_count < 100;
}

static void collect(struct bench *bench)
{
    for (const struct record *record; (record = ring_next(&bench->ring)); ring_release(&bench->ring)) {
        char *line = memory_alloc(record_encoded_max(record));
        json_t *parsed = json_loadb(line, (size_t)(record_encode(line, record) - line), JSON_ALLOW_NUL, NULL);
        assert_non_null(parsed);
        assert_true(record->start_us <= record->end_us && record->bytes[UP] + record->bytes[DOWN] > 0);
        assert_true(record->retransmitted_bytes[UP] <= record->bytes[UP] &&
                    record->retransmitted_bytes[DOWN] <= record->bytes[DOWN]);
        bench->bytes_out += record->bytes[UP] + record->bytes[DOWN];
        bench->packets_out += record->packets[UP] + record->packets[DOWN];
        json_decref(parsed);
        free(line);
    }
}

static void process(void *context, struct packet *packets, size_t count)
{
    struct bench *bench = context;

    for (size_t i = 0; i < count; i++)
        bench->bytes_in += packets[i].bytes;
    engine_process(bench->engine, packets, count);
    collect(bench);
}

/* Each frame sits in an allocation of its exact size, so that the sanitizer sees a read past its end. */
static void feed_damaged(struct bench *bench, uint64_t *dice, struct frame frame, uint64_t odds)
{
    if (!random_below(dice, odds))
        frame.bytes.len = 1 + random_below(dice, frame.bytes.len);
    uint8_t *bytes = memcpy(memory_alloc(frame.bytes.len), frame.bytes.data, frame.bytes.len);
    if (!random_below(dice, odds))
        random_damage(dice, bytes, frame.bytes.len);
    else if (frame.bytes.len > 66 && !random_below(dice, odds))
        random_damage(dice, bytes + 42, frame.bytes.len - 42);
    if (!random_below(dice, 4 * odds))
        frame.link_type = (uint32_t)random_below(dice, LINK_LINUX_SLL2 + 1);
    frame.bytes.data = bytes;
    intake_frame(&bench->intake, &frame);
    intake_flush(&bench->intake);
    free(bytes);
}

static void choose_limits(struct flow_settings *limits, uint64_t *dice)
{
    limits->max = random_below(dice, 3) ? 1024 : 16;
    limits->name_memory = random_below(dice, 4) ? MIB : 512;
    limits->buffer_memory = random_below(dice, 4) ? MIB : 2 * KIB + random_below(dice, 20 * KIB);
    limits->interim_volume = 1000 + random_below(dice, 100000);
    limits->tcp_idle = limits->interim_time = SECOND_US * (1 + random_below(dice, 10));
    limits->aggregate = random_below(dice, 8) ? 0 : SECOND_US;
}

static void run_seed(struct bench *bench, uint64_t seed)
{
    uint64_t dice = seed;
    uint64_t odds = 2 + random_below(&dice, 60);
    uint64_t skipped = 0;

    engine_settings_init(&bench->settings);
    choose_limits(&bench->settings.flows, &dice);
    bench->engine = engine_create(&(struct engine_options){.settings = &bench->settings}, &bench->ring);
    intake_init(&bench->intake, NULL, process, bench);
    for (size_t i = 0; i < sample_count; i++) {
        /* Now and then a neighbour takes its place, which makes a gap, a duplicate and disorder. */
        size_t chosen = random_below(&dice, odds) ? i : (i + sample_count - 4 + random_below(&dice, 9)) % sample_count;
        feed_damaged(bench, &dice, sample[chosen], odds);
    }
    intake_finish(&bench->intake);
    engine_finish(bench->engine, bench->intake.stamp.clock_us, CAUSE_END_OF_CAPTURE);
    collect(bench);

    for (size_t i = 0; i < COUNTER_FRAMES; i++)
        skipped += bench->intake.counters.of[i];
    if (bench->packets_out + skipped != sample_count || bench->bytes_out != bench->bytes_in ||
        bench->engine->classifier.buffers.used)
        fail_msg("seed %zu", (size_t)seed);
    bench->packets_out = 0;
    intake_free(&bench->intake);
    engine_free(bench->engine);
}

TEST(damaged_traffic_is_counted_exactly)
{
    struct bench *bench = memory_alloc(sizeof *bench);
    const char *seeds = getenv("TOLLGATE_SEEDS");

    ring_init(&bench->ring, 4 * MIB);
    for (uint64_t seed = 0; seed < (seeds ? strtoull(seeds, NULL, 10) : SEEDS); seed++)
        run_seed(bench, seed);
    assert_true(bench->bytes_out > 0);
    ring_free(&bench->ring);
    free(bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(damaged_traffic_is_counted_exactly)};
    return cmocka_run_group_tests(tests, load_sample, NULL);
}
