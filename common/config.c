/* The structure of a configuration file. config_values.c reads single values. */
#include "common/config.h"

#include <errno.h>
#include <stdarg.h>
#include <yaml.h>

#include "common/log.h"
#include "common/text.h"

#define FILE_MAX (4 * MIB)
#define DEPTH_MAX 16
/* Aliases can make a small file stand for a huge one. */
#define ALLOCATED_MAX (256 * MIB)

struct config {
    char *path;
    yaml_document_t document;
    void **blocks;
    size_t block_count, block_capacity;
    size_t allocated;
};

void *config_alloc(struct config *config, size_t size)
{
    config->blocks = memory_grow(config->blocks, &config->block_capacity, config->block_count + 1, sizeof(void *));
    config->allocated += size;
    return config->blocks[config->block_count++] = memory_alloc(size);
}

void config_free(struct config *config)
{
    if (!config)
        return;
    while (config->block_count)
        free(config->blocks[--config->block_count]);
    yaml_document_delete(&config->document);
    free(config->blocks);
    free(config->path);
    free(config);
}

struct span config_text(struct config_value value)
{
    if (value.node->type != YAML_SCALAR_NODE)
        return SPAN("");
    return span_of((const char *)value.node->data.scalar.value);
}

size_t config_line(struct config_value value)
{
    return value.node->start_mark.line + 1;
}

int config_fail(struct config_value value, const char *format, ...)
{
    char message[1024];
    va_list args;

    va_start(args, format);
    vsnprintf(message, sizeof message, format, args);
    va_end(args);
    return log_fail(-EINVAL, "%s:%zu: %s%s%s", value.config->path, config_line(value), value.key,
                    *value.key ? ": " : "", message);
}

int config_expected(struct config_value value, const char *expected)
{
    if (value.node->type != YAML_SCALAR_NODE)
        return config_fail(value, "expected %s, found a %s", expected,
                           value.node->type == YAML_SEQUENCE_NODE ? "list" : "mapping");
    return config_fail(value, "expected %s, found \"%.80s\"", expected, config_text(value).data);
}

int config_unknown(struct config_value value, const char *kind, const char *name, const char *suggestion)
{
    if (suggestion)
        return config_fail(value, "unknown %s \"%.80s\"; did you mean \"%s\"?", kind, name, suggestion);
    return config_fail(value, "unknown %s \"%.80s\"", kind, name);
}

static struct config_value child(struct config_value parent, int node, const char *key)
{
    return (struct config_value){parent.config, yaml_document_get_node(&parent.config->document, node), key};
}

static bool is_empty(struct config_value value)
{
    return value.node->type == YAML_SCALAR_NODE && !config_text(value).len;
}

int config_read_field(struct config_value value, const struct config_field *field, void *out)
{
    if (!field->item_size)
        return field->read(value, field, out);

    bool is_list = value.node->type == YAML_SEQUENCE_NODE;
    const yaml_node_item_t *nodes = is_list ? value.node->data.sequence.items.start : NULL;
    struct {
        uint8_t *items;
        size_t count;
    } list = {NULL, is_list ? (size_t)(value.node->data.sequence.items.top - nodes) : 1};
    int error = 0;

    memset(out, 0, sizeof list);
    if (value.config->allocated + list.count * field->item_size > ALLOCATED_MAX)
        return config_fail(value, "the configuration needs more than %zu MiB; move long lists to files",
                           ALLOCATED_MAX / MIB);
    list.items = config_alloc(value.config, list.count * field->item_size);
    for (size_t i = 0; i < list.count && !error; i++)
        error =
            field->read(is_list ? child(value, nodes[i], value.key) : value, field, list.items + i * field->item_size);
    memcpy(out, &list, sizeof list);
    return error;
}

static int reject_key(struct config_value key, const struct config_field *fields)
{
    struct suggestion suggestion = {.word = (const char *)config_text(key).data};
    struct buffer known = {0};

    for (; fields->key; fields++) {
        text_suggest(&suggestion, fields->key);
        buffer_append(&known, known.len ? SPAN(", ") : SPAN(""));
        buffer_append(&known, span_of(fields->key));
    }
    int error = suggestion.best ? config_unknown(key, "key", suggestion.word, suggestion.best)
                                : config_fail(key, "unknown key \"%.80s\"; expected one of %.*s", suggestion.word,
                                              (int)known.len, known.data);
    buffer_free(&known);
    return error;
}

int config_section(struct config_value value, const struct config_field *field, void *out)
{
    const struct config_field *fields = field->fields;
    bool has_pairs = value.node->type == YAML_MAPPING_NODE;
    uint64_t seen = 0;

    if (!has_pairs && !is_empty(value))
        return config_expected(value, "lines of the form \"key: value\"");
    for (const yaml_node_pair_t *pair = value.node->data.mapping.pairs.start;
         has_pairs && pair < value.node->data.mapping.pairs.top; pair++) {
        struct config_value key = child(value, pair->key, value.key);
        size_t i = 0;
        while (fields[i].key && !span_equal_nocase(config_text(key), span_of(fields[i].key)))
            i++;
        if (!fields[i].key)
            return reject_key(key, fields);
        if (seen >> i & 1)
            return config_fail(key, "the key \"%s\" appears twice", fields[i].key);
        seen |= (uint64_t)1 << i;
        int error =
            config_read_field(child(value, pair->value, fields[i].key), &fields[i], (uint8_t *)out + fields[i].offset);
        if (error)
            return error;
    }
    for (size_t i = 0; fields[i].key; i++)
        if (fields[i].required && !(seen >> i & 1))
            return config_fail(value, "expected the key \"%s\" here", fields[i].key);
    return 0;
}

int config_keep(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    *(struct config_value *)out = value;
    return 0;
}

int config_pairs(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct config_values *result = out;

    if (value.node->type != YAML_MAPPING_NODE)
        return config_expected(value, "lines of the form \"key: value\"");
    const yaml_node_pair_t *pairs = value.node->data.mapping.pairs.start;
    result->count = (size_t)(value.node->data.mapping.pairs.top - pairs);
    result->items = config_alloc(value.config, result->count * sizeof *result->items);
    for (size_t i = 0; i < result->count; i++) {
        struct config_value key = child(value, pairs[i].key, value.key);
        for (size_t j = 0; j < i; j++)
            if (span_equal_nocase(config_text(key), span_of(result->items[j].key)))
                return config_fail(key, "the key \"%s\" appears twice", result->items[j].key);
        result->items[i] = child(value, pairs[i].value, (const char *)config_text(key).data);
    }
    return 0;
}

int config_path(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct span name = config_text(value);
    const char *slash = strrchr(value.config->path, '/');

    if (!name.len)
        return config_expected(value, "a path");
    size_t directory_len = slash && name.data[0] != '/' ? (size_t)(slash - value.config->path) + 1 : 0;
    char *path = config_alloc(value.config, directory_len + name.len + 1);
    span_put(mempcpy(path, value.config->path, directory_len), name);
    *(const char **)out = path;
    return 0;
}

static int reject_syntax(const char *path, const yaml_parser_t *parser, struct span text)
{
    size_t line = parser->problem_mark.line;
    const char *hint = "";

    if (parser->error == YAML_READER_ERROR)
        for (size_t i = 0; i < min_size(parser->problem_offset, text.len); i++)
            line += text.data[i] == '\n';
    for (size_t i = 0; i < line; i++)
        span_cut(&text, '\n');
    struct span content = span_cut(&text, '\n');
    if (span_find(content, '\t') < content.len)
        hint = " (indent with spaces, not tabs)";
    else if (span_find(content, '*') < content.len)
        hint = " (put quotes around a value that starts with *)";
    else if (parser->error == YAML_SCANNER_ERROR)
        hint = " (check the indentation; a title or remark must start with #)";
    return log_fail(-EINVAL, "%s:%zu: not valid YAML: %s%s", path, line + 1,
                    parser->problem ? parser->problem : "unreadable", hint);
}

/* A pass over the events, which stops at the nesting limit before the loader would spend time there. */
static int check_shape(const char *path, struct span text)
{
    yaml_parser_t parser;
    yaml_event_t event;
    int depth = 0;
    int documents = 0;
    int error = 0;

    yaml_parser_initialize(&parser);
    yaml_parser_set_input_string(&parser, text.data, text.len);
    for (bool ended = false; !ended && !error; yaml_event_delete(&event)) {
        if (!yaml_parser_parse(&parser, &event))
            error = reject_syntax(path, &parser, text);
        depth += event.type == YAML_SEQUENCE_START_EVENT || event.type == YAML_MAPPING_START_EVENT;
        depth -= event.type == YAML_SEQUENCE_END_EVENT || event.type == YAML_MAPPING_END_EVENT;
        documents += event.type == YAML_DOCUMENT_START_EVENT;
        ended = event.type == YAML_STREAM_END_EVENT;
        if (depth > DEPTH_MAX)
            error = log_fail(-EINVAL, "%s:%zu: nested deeper than %d levels; check the brackets and the indentation",
                             path, event.start_mark.line + 1, DEPTH_MAX);
        if (documents > 1 && depth)
            error = log_fail(-EINVAL, "%s:%zu: a second document starts here; remove the \"---\" before it", path,
                             event.start_mark.line + 1);
    }
    yaml_parser_delete(&parser);
    return error;
}

static int load_document(struct config *config)
{
    struct buffer text;
    yaml_parser_t parser;
    int error = text_load(config->path, FILE_MAX, &text);

    if (!error)
        error = check_shape(config->path, buffer_span(&text));
    if (!error) {
        yaml_parser_initialize(&parser);
        yaml_parser_set_input_string(&parser, text.data, text.len);
        if (!yaml_parser_load(&parser, &config->document))
            error = reject_syntax(config->path, &parser, buffer_span(&text));
        yaml_parser_delete(&parser);
    }
    buffer_free(&text);
    return error;
}

int config_load(const char *path, const struct config_field *fields, void *out, struct config **config)
{
    *config = memory_alloc(sizeof **config);
    (*config)->path = memory_format("%s", path);
    int error = load_document(*config);
    struct config_value root = {*config, error ? NULL : yaml_document_get_root_node(&(*config)->document), ""};

    if (root.node)
        error = config_section(root, &(struct config_field){.fields = fields}, out);
    return error;
}
