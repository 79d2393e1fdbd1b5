#include "common/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "common/clock.h"
#include "common/json.h"

#define MESSAGE_MAX 2048

static const char *json_role;

void log_use_json(const char *role)
{
    json_role = role;
}

static void print_json(const char *level, const char *role, const char *message, const char *cause)
{
    struct buffer text = {0};

    buffer_printf(&text, "%s%s%s", message, cause ? ": " : "", cause ? cause : "");
    json_t *object = json_pack("{s:s,s:s,s:s,s:o}", "time", clock_text(clock_now_us()).text, "level", level, "role",
                               role, "message", json_text(buffer_span(&text)));
    text.len = 0;
    json_append(object, &text);
    fprintf(stderr, "%.*s\n", (int)text.len, text.data);
    json_decref(object);
    buffer_free(&text);
}

void log_relay(const char *role, const char *line)
{
    if (json_role && line[0] == '{')
        fprintf(stderr, "%s\n", line);
    else if (json_role)
        print_json("info", role, line, NULL);
    else
        log_info("%s: %s", role, line);
}

static void log_line(const char *level, const char *cause, const char *format, va_list args)
{
    char message[MESSAGE_MAX];
    char escaped[4 * MESSAGE_MAX];
    char *out = escaped;
    bool is_plain = !strcmp(level, "info");

    vsnprintf(message, sizeof message, format, args);
    if (json_role) {
        print_json(level, json_role, message, cause);
        return;
    }
    for (const char *c = message; *c; c++) {
        if ((uint8_t)*c < ' ' || *c == 0x7f)
            out += sprintf(out, "\\x%02x", *c);
        else
            *out++ = *c;
    }
    *out = '\0';
    fprintf(stderr, "tollgate: %s%s%s%s%s\n", is_plain ? "" : level, is_plain ? "" : ": ", escaped, cause ? ": " : "",
            cause ? cause : "");
}

#define LOG_ARGUMENTS(level, cause)       \
    va_list args;                         \
    va_start(args, format);               \
    log_line(level, cause, format, args); \
    va_end(args)

void log_info(const char *format, ...)
{
    LOG_ARGUMENTS("info", NULL);
}

void log_warning(const char *format, ...)
{
    LOG_ARGUMENTS("warning", NULL);
}

void log_error(const char *format, ...)
{
    LOG_ARGUMENTS("error", NULL);
}

const char *log_advice(int error)
{
    switch (error) {
    case ENOENT:
    case ENOTDIR:
    case EISDIR:
    case ELOOP:
    case ENAMETOOLONG:
    case EEXIST:
        return "check the path";
    case EACCES:
    case EPERM:
    case EROFS:
        return "check the permissions, or run it as a user who has them";
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return "make room, and run it again";
    case EADDRINUSE:
        return "stop what uses that port, or configure another";
    case EADDRNOTAVAIL:
        return "configure an address that this machine has";
    case EMFILE:
    case ENFILE:
    case ENOMEM:
        return "raise the process's limits";
    case EPIPE:
        return "check the program that reads it";
    default:
        return "see the kernel's log for more";
    }
}

int log_errno(const char *format, ...)
{
    int error = errno > 0 ? errno : EIO;
    char cause[256];

    snprintf(cause, sizeof cause, "%s; %s", strerror(error), log_advice(error));
    LOG_ARGUMENTS("error", cause);
    return -error;
}
