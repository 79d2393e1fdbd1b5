#include "classifiers/label.h"

struct label_text label_read(const struct label *label, const struct heap *heap)
{
    const uint8_t *method = heap_at(heap, label->text);
    const uint8_t *host = method + label->method_len;
    return (struct label_text){
        {method, label->method_len}, {host, label->host_len}, {{host + label->host_len, label->url_len}}};
}

void label_clear_text(struct label *label, struct heap *heap)
{
    heap_give(heap, label->text, label_text_len(label));
    label->text = label->url_len = label->method_len = label->host_len = 0;
}

void label_write(struct label *label, struct heap *heap, const struct label_text *text)
{
    struct span method = span_head(text->method, METHOD_MAX);
    /* No such name exists, and cutting it short could make it end like one that a rule trusts. */
    struct span host = text->host.len <= HOST_MAX ? text->host : SPAN_NONE;
    size_t whole_url_len = text->url[0].len + text->url[1].len + text->url[2].len;
    size_t url_len = min_size(whole_url_len, URL_MAX);
    uint32_t block = heap_take(heap, method.len + host.len + url_len);

    if (!block) {
        label->flags |= FLAG_DEGRADED;
        return;
    }
    uint8_t *out = span_put(heap_at(heap, block), method);
    out += span_lower(host, out).len;
    const uint8_t *end = out + url_len;
    for (size_t i = 0; i < COUNT_OF(text->url); i++)
        out = span_put(out, span_head(text->url[i], (size_t)(end - out)));

    label_clear_text(label, heap);
    label->text = block;
    label->method_len = (uint8_t)method.len;
    label->host_len = (uint8_t)host.len;
    label->url_len = (uint16_t)url_len;
    if (url_len < whole_url_len)
        label->flags |= FLAG_URL_TRUNCATED;
    if (host.len < text->host.len)
        label->flags |= FLAG_MALFORMED;
}

void label_set_host(struct label *label, struct heap *heap, struct span host)
{
    struct label_text text = label_read(label, heap);
    text.host = host;
    label_write(label, heap, &text);
}

void label_set_url(struct label *label, struct heap *heap, struct span method, struct span url)
{
    label_write(label, heap, &(struct label_text){method, url_host(url_authority(url)), {url}});
}
