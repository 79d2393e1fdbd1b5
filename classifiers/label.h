/* What is known about one transaction, or about a flow that has only one. */
#pragma once

#include "common/heap.h"
#include "common/marks.h"
#include "common/url.h"

#define METHOD_MAX 20
#define URL_MAX 4096

struct label {
    uint32_t text; /* heap block: method, host and URL, end to end */
    uint32_t seconds;
    uint16_t url_len;
    uint16_t status;
    uint16_t app;
    uint16_t flags;        /* enum flag */
    uint16_t control_port; /* for media: the server port of the connection that set it up */
    uint8_t method_len;
    uint8_t host_len;
    uint8_t category;
    uint8_t mms;    /* enum mms_kind */
    uint8_t quota;  /* the engine's own */
    uint8_t module; /* enum module_id */
};

static inline size_t label_text_len(const struct label *label)
{
    return (size_t)label->method_len + label->host_len + label->url_len;
}

/* The URL is the concatenation of its parts. Any of these may point into the label's present text. */
struct label_text {
    struct span method;
    struct span host;
    struct span url[3];
};

/* Replaces the text, with the host in lower case. Without memory it keeps the old text and flags the label. */
void label_write(struct label *label, struct heap *heap, const struct label_text *text);
struct label_text label_read(const struct label *label, const struct heap *heap);
void label_clear_text(struct label *label, struct heap *heap);
void label_set_host(struct label *label, struct heap *heap, struct span host);
/* Takes the host from the URL. */
void label_set_url(struct label *label, struct heap *heap, struct span method, struct span url);
