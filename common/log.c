#include "common/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define MESSAGE_MAX 2048

static void log_line(const char *level, const char *cause, const char *format, va_list args)
{
    char message[MESSAGE_MAX];
    char escaped[4 * MESSAGE_MAX];
    char *out = escaped;

    vsnprintf(message, sizeof message, format, args);
    for (const char *c = message; *c; c++) {
        if ((uint8_t)*c < ' ' || *c == 0x7f)
            out += sprintf(out, "\\x%02x", *c);
        else
            *out++ = *c;
    }
    *out = '\0';
    fprintf(stderr, "tollgate: %s%s%s%s\n", level, escaped, cause ? ": " : "", cause ? cause : "");
}

#define LOG_ARGUMENTS(level, cause)       \
    va_list args;                         \
    va_start(args, format);               \
    log_line(level, cause, format, args); \
    va_end(args)

void log_info(const char *format, ...)
{
    LOG_ARGUMENTS("", NULL);
}

void log_warning(const char *format, ...)
{
    LOG_ARGUMENTS("warning: ", NULL);
}

void log_error(const char *format, ...)
{
    LOG_ARGUMENTS("error: ", NULL);
}

int log_errno(const char *format, ...)
{
    int error = errno > 0 ? errno : EIO;
    LOG_ARGUMENTS("error: ", strerror(error));
    return -error;
}
