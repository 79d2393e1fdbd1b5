/* Reads YAML into structs by tables of fields. Every error gives file, line, key and what was expected. */
#pragma once

#include "common/text.h"

/* A loaded file. It owns every string and list that was read from it. */
struct config;

struct config_value {
    struct config *config;
    struct yaml_node_s *node;
    const char *key;
};

struct config_field;
typedef int config_read_fn(struct config_value value, const struct config_field *field, void *out);

/* A table of fields ends with an empty entry. */
struct config_field {
    const char *key;
    config_read_fn *read;
    size_t offset;
    bool required;
    uint64_t min, max;                 /* for numbers, durations and sizes */
    const char *const *choices;        /* for config_choice */
    const struct config_field *fields; /* for config_section */
    /* When not 0, the member is a `struct {ITEM *items; size_t count;}`, and one value stands for a list of one. */
    size_t item_size;
};

#define CONFIG_FIELD(type, member, reader) .key = #member, .read = (reader), .offset = offsetof(type, member)
#define CONFIG_LIST(type, member, reader) \
    CONFIG_FIELD(type, member, reader), .item_size = sizeof *((type *)0)->member.items

struct u32_list {
    uint32_t *items;
    size_t count;
};

/* Values to be read later. */
struct config_values {
    struct config_value *items;
    size_t count;
};

/* Members that the file does not mention keep their values. Free `*config` after a failure too. */
int config_load(const char *path, const struct config_field *fields, void *out, struct config **config);
void config_free(struct config *config);

config_read_fn config_section;  /* a struct, described by `fields` */
config_read_fn config_keep;     /* struct config_value, unread */
config_read_fn config_pairs;    /* struct config_values, from a mapping with keys of the user's choice */
config_read_fn config_string;   /* const char * */
config_read_fn config_path;     /* const char *, relative to the file's directory */
config_read_fn config_bool;     /* bool */
config_read_fn config_u32;      /* uint32_t */
config_read_fn config_duration; /* uint64_t, microseconds */
config_read_fn config_size;     /* uint64_t, bytes */
config_read_fn config_choice;   /* uint8_t, a position in `choices` */
config_read_fn config_plmn;     /* const char *: MCC and MNC, or their start and a * */
config_read_fn config_address;  /* struct address */
config_read_fn config_prefix;   /* struct prefix */

/* For readers written elsewhere. */
int config_read_field(struct config_value value, const struct config_field *field, void *out);
/* Empty when the value is a list or a mapping. */
struct span config_text(struct config_value value);
size_t config_line(struct config_value value);
/* Zeroed memory that lives as long as the file. */
void *config_alloc(struct config *config, size_t size);
/* Both return -EINVAL. */
int config_fail(struct config_value value, const char *format, ...) PRINTF_LIKE(2);
int config_expected(struct config_value value, const char *expected);
/* Rejects a name that is not known, with `suggestion` if that is not NULL. */
int config_unknown(struct config_value value, const char *kind, const char *name, const char *suggestion);
