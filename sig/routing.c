#include "sig/routing.h"

#include <ctype.h>
#include <errno.h>

static bool append(struct span text, char *out, size_t *len)
{
    for (size_t i = span_starts(text, SPAN("+")); i < text.len; i++) {
        if (text.data[i] && strchr("-.() ", text.data[i]))
            continue;
        if (!isxdigit(text.data[i]) || *len + 1 == ROUTING_NUMBER_SIZE)
            return false;
        out[(*len)++] = (char)toupper(text.data[i]);
    }
    return true;
}

int routing_number_parse(struct span text, struct span context, char out[ROUTING_NUMBER_SIZE])
{
    bool has_context = !span_starts(text, SPAN("+")) && span_starts(context, SPAN("+"));
    size_t len = 1;
    bool is_valid = text.len && (!has_context || append(context, out, &len)) && append(text, out, &len) && len > 1;

    out[0] = '+';
    out[is_valid ? len : 0] = '\0';
    return is_valid ? 0 : -EINVAL;
}
