#include "sig/credit.h"

#include "common/url.h"

bool credit_is_redirect(struct span url)
{
    for (size_t i = 0; i < url.len; i++)
        if (url.data[i] <= ' ' || url.data[i] >= 0x7f)
            return false;
    return url.len < CREDIT_NAME_SIZE && url_authority(url).len;
}

int credit_read_redirect(struct config_value value, const struct config_field *field, void *out)
{
    if (!credit_is_redirect(config_text(value)))
        return config_expected(value, "a URL of up to 255 characters with no spaces");
    return config_string(value, field, out);
}

const char *credit_result_name(uint32_t result)
{
    static const struct {
        uint32_t result;
        const char *name;
    } names[] = {
        {RESULT_SUCCESS, "success"},
        {RESULT_UNABLE_TO_DELIVER, "unable to deliver"},
        {RESULT_TOO_BUSY, "too busy"},
        {RESULT_DENIED, "service denied"},
        {RESULT_NOT_APPLICABLE, "credit control not applicable"},
        {RESULT_CREDIT_LIMIT, "credit limit reached"},
        {RESULT_UNKNOWN_SESSION, "unknown session"},
        {RESULT_USER_UNKNOWN, "user unknown"},
        {RESULT_RATING_FAILED, "rating failed"},
    };

    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (names[i].result == result)
            return names[i].name;
    return credit_succeeded(result) ? "success" : "error";
}
