#include "common/json.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/file.h"
#include "common/log.h"
#include "common/number.h"
#include "common/text.h"

json_t *json_text(struct span bytes)
{
    char *text = memory_alloc(3 * bytes.len + 1);
    char *out = text;

    while (bytes.len) {
        uint8_t first = bytes.data[0];
        size_t len = text_utf8_length(bytes);
        if (len && first >= ' ' && first != 0x7f && (first != 0xc2 || bytes.data[1] >= 0xa0)) {
            out = span_put(out, span_head(bytes, len));
        } else {
            *out++ = '%';
            out = number_format_hex(out, first, 2);
            len = 1;
        }
        bytes = span_after(bytes, len);
    }
    json_t *string = json_string(text);
    free(text);
    return string;
}

json_t *json_count(uint64_t value)
{
    return json_integer((json_int_t)min_u64(value, INT64_MAX));
}

json_t *json_set_counts(json_t *object, const struct json_named_count *counts)
{
    for (; counts->key; counts++)
        json_object_set_new(object, counts->key, json_count(counts->value));
    return object;
}

int json_write_new(json_t *value, const char *path)
{
    int fd = file_open_output(path);
    char *text = json_dumps(value, JSON_INDENT(2));
    int error = fd < 0 ? fd : 0;

    if (fd >= 0) {
        if ((error = file_write(fd, span_of(text))) || (error = file_write(fd, SPAN("\n"))))
            log_error("cannot write %s: %s; %s", path, strerror(-error), log_advice(-error));
        close(fd);
    }
    free(text);
    json_decref(value);
    return error;
}

const char *json_get_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

uint64_t json_get_count(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

void json_set_text(json_t *object, const char *key, const char *text)
{
    if (text && *text)
        json_object_set_new(object, key, json_text(span_of(text)));
}

static int append(const char *text, size_t len, void *out)
{
    buffer_append(out, (struct span){(const uint8_t *)text, len});
    return 0;
}

void json_append(const json_t *value, struct buffer *out)
{
    json_dump_callback(value, append, out, JSON_COMPACT | JSON_ENCODE_ANY);
}
