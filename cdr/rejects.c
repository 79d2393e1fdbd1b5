#include "cdr/rejects.h"

#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdlib.h>
#include <unistd.h>

#include "cdr/fields.h"
#include "cdr/kafka.h"
#include "common/file.h"
#include "common/json.h"
#include "common/log.h"
#include "common/number.h"

#define REJECT_VERSION 1
#define KAFKA_PATIENCE_MS 60000

struct rejects {
    struct buffer pending;
    char *path;
    int fd;
    rd_kafka_t *producer;
    const char *topic;
    rd_kafka_resp_err_t failure;
};

struct rejects *rejects_to_file(const char *path)
{
    struct rejects *rejects = memory_alloc(sizeof *rejects);

    *rejects = (struct rejects){.path = memory_format("%s", path), .fd = -1};
    return rejects;
}

static void on_delivery(rd_kafka_t *producer UNUSED, const rd_kafka_message_t *message, void *context)
{
    if (message->err)
        ((struct rejects *)context)->failure = message->err;
}

struct rejects *rejects_to_topic(const struct kafka_settings *settings, const char *topic)
{
    struct rejects *rejects = memory_alloc(sizeof *rejects);

    *rejects = (struct rejects){.fd = -1, .topic = topic};
    if ((rejects->producer = kafka_create_producer(settings, on_delivery, rejects)))
        return rejects;
    free(rejects);
    return NULL;
}

void rejects_free(struct rejects *rejects)
{
    if (rejects->producer)
        rd_kafka_destroy(rejects->producer);
    if (rejects->fd >= 0)
        close(rejects->fd);
    buffer_free(&rejects->pending);
    free(rejects->path);
    free(rejects);
}

static json_t *to_hex(struct span bytes)
{
    char *digits = memory_alloc(2 * bytes.len + 1);

    for (size_t i = 0; i < bytes.len; i++)
        number_format_hex(digits + 2 * i, bytes.data[i], 2);
    json_t *text = json_string(digits);
    free(digits);
    return text;
}

void rejects_add(struct rejects *rejects, const char *code, const char *reason, const struct origin *origin,
                 struct span line)
{
    /* One byte over the limit, so that a line that was too long stays too long. */
    line = span_head(line, RECORD_LINE_MAX + 1);
    json_t *text = json_stringn((const char *)line.data, line.len);
    char *source = origin->partition < 0
                       ? memory_format("%s:%" PRIu64, origin->name, origin->position)
                       : memory_format("%s[%d]@%" PRIu64, origin->name, origin->partition, origin->position);
    json_t *reject =
        json_pack("{s:s,s:i,s:o,s:o,s:o}", "rejected", code, "v", REJECT_VERSION, "reason", json_text(span_of(reason)),
                  "source", json_text(span_of(source)), text ? "line" : "line_hex", text ? text : to_hex(line));
    char *encoded = json_dumps(reject, JSON_COMPACT);

    buffer_append(&rejects->pending, span_of(encoded));
    buffer_append(&rejects->pending, SPAN("\n"));
    free(encoded);
    json_decref(reject);
    free(source);
}

static int open_file(struct rejects *rejects)
{
    char *copy = memory_format("%s", rejects->path);
    const char *directory = dirname(copy);
    int error = file_make_directory(directory);

    if (!error &&
        (rejects->fd = strcmp(rejects->path, "-") != 0 ? file_open_append(rejects->path) : file_open_output("-")) < 0)
        error = rejects->fd;
    file_sync_directory(directory);
    free(copy);
    return error;
}

static int sync_file(struct rejects *rejects)
{
    int error = rejects->fd < 0 ? open_file(rejects) : 0;

    if (!error && (file_write(rejects->fd, buffer_span(&rejects->pending)) < 0 ||
                   (fdatasync(rejects->fd) < 0 && errno != EINVAL)))
        error = log_errno("cannot write %s", rejects->path);
    return error;
}

static int sync_topic(struct rejects *rejects)
{
    for (struct span lines = buffer_span(&rejects->pending); lines.len && !rejects->failure;) {
        struct span line = span_cut(&lines, '\n');
        rejects->failure = rd_kafka_producev(rejects->producer, RD_KAFKA_V_TOPIC(rejects->topic),
                                             RD_KAFKA_V_MSGFLAGS(RD_KAFKA_MSG_F_COPY),
                                             RD_KAFKA_V_VALUE((void *)line.data, line.len), RD_KAFKA_V_END);
    }
    rd_kafka_resp_err_t flushed = rd_kafka_flush(rejects->producer, KAFKA_PATIENCE_MS);
    if (flushed || rejects->failure)
        return log_fail(-EIO,
                        "cannot send rejects to the topic %s: %s; check rate.reject_topic, or give --rejects FILE",
                        rejects->topic, rd_kafka_err2str(flushed ? flushed : rejects->failure));
    return 0;
}

int rejects_sync(struct rejects *rejects)
{
    int error = !rejects->pending.len ? 0 : rejects->producer ? sync_topic(rejects) : sync_file(rejects);

    rejects->pending.len = 0;
    return error;
}

struct span reject_unwrap(struct span line, struct buffer *spare)
{
    if (LIKELY(!span_starts(line, SPAN("{\"rejected\""))))
        return line;
    json_t *reject = json_loadb((const char *)line.data, line.len, JSON_ALLOW_NUL, NULL);
    const json_t *text = json_object_get(reject, "line");
    uint64_t byte;

    spare->len = 0;
    buffer_append(spare, (struct span){(const uint8_t *)json_string_value(text), json_string_length(text)});
    for (struct span hex = span_of(json_get_text(reject, "line_hex"));
         !number_parse_hex(span_head(hex, 2), UINT8_MAX, &byte); hex = span_after(hex, 2))
        buffer_append(spare, (struct span){&(uint8_t){(uint8_t)byte}, 1});
    json_decref(reject);
    return spare->len ? buffer_span(spare) : line;
}
