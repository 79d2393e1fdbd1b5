/* Messages for people, on standard error. Control characters are escaped, so one message is one line. */
#pragma once

#include "common/util.h"

/* From here on each line is a JSON object. Call it before any thread starts. */
void log_use_json(const char *role);
/* Passes on a line of a child's. */
void log_relay(const char *role, const char *line);

void log_info(const char *format, ...) PRINTF_LIKE(1);
void log_warning(const char *format, ...) PRINTF_LIKE(1);
void log_error(const char *format, ...) PRINTF_LIKE(1);

/* Logs an error and yields `error`, a negative errno. Whoever knows the cause logs it; callers only pass it on. */
#define log_fail(error, ...) (log_error(__VA_ARGS__), (error))

/* Logs the message followed by the text of errno and what to do about it, and returns that errno negated. */
int log_errno(const char *format, ...) PRINTF_LIKE(1);
/* What a user can do about that errno. */
const char *log_advice(int error);
