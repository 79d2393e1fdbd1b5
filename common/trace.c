#include "common/trace.h"

#include <dirent.h>
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/hash.h"
#include "common/json.h"
#include "common/socket.h"

#define LISTENERS_MAX 8
#define SESSIONS_MAX 256
#define TEXT_MAX 1024
#define BACKLOG_MAX MIB

const char *const party_names[] = {
#define X(name) #name,
    TRACE_PARTIES(X)
#undef X
        NULL};

struct listener {
    char name[64];
    struct traced traced;
    int fd;
    struct buffer out;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct listener listeners[LISTENERS_MAX];
static atomic_size_t listener_count;
static struct {
    uint64_t hash;
    struct traced traced;
} sessions[SESSIONS_MAX];
static size_t next_session;

static void drop_if_gone(struct listener *listener)
{
    if (!socket_flush(listener->fd, &listener->out) && listener->out.len < BACKLOG_MAX &&
        !poll(&(struct pollfd){.fd = listener->fd, .events = POLLIN}, 1, 0))
        return;
    close(listener->fd);
    buffer_free(&listener->out);
    *listener = listeners[--listener_count];
}

static void meet(DIR *directory, const char *path, const char *name, const char *role)
{
    struct listener listener = {0};
    struct span rest = span_after(span_of(name), sizeof TRACE_PREFIX - 1);

    for (size_t i = 0; i < listener_count; i++)
        if (!strcmp(listeners[i].name, name))
            return;
    if (listener_count == LISTENERS_MAX || strlen(name) >= sizeof listener.name ||
        bearer_identity_parse(span_cut(&rest, '-'), listener.traced.msisdn) < 0)
        return;
    listener.fd = socket_connect_local(path, name);
    if (listener.fd == -ECONNREFUSED)
        unlinkat(dirfd(directory), name, 0);
    if (listener.fd < 0)
        return;
    span_to_string(span_of(name), listener.name, sizeof listener.name);
    buffer_printf(&listener.out, "{\"role\":\"%s\"}\n", role);
    listeners[listener_count] = listener;
    listener_count++;
}

void trace_look(const char *state_dir, const char *role)
{
    char *path = memory_format("%s/run", state_dir);
    DIR *directory = opendir(path);

    pthread_mutex_lock(&lock);
    for (const struct dirent *entry; directory && (entry = readdir(directory));)
        if (span_starts(span_of(entry->d_name), SPAN(TRACE_PREFIX)))
            meet(directory, path, entry->d_name, role);
    for (size_t i = listener_count; i--;)
        drop_if_gone(&listeners[i]);
    pthread_mutex_unlock(&lock);
    if (directory)
        closedir(directory);
    free(path);
}

bool trace_is_on(void)
{
    return atomic_load_explicit(&listener_count, memory_order_relaxed);
}

bool trace_wants(const char *msisdn)
{
    return trace_is_on() && *msisdn && !strcmp(trace_find(span_of(msisdn)).msisdn, msisdn);
}

void trace(const char *msisdn, enum party from, enum party to, const char *format, ...)
{
    char text[TEXT_MAX];
    va_list args;

    if (LIKELY(!trace_wants(msisdn)))
        return;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    json_t *event = json_pack("{s:s,s:s,s:s,s:o}", "time", clock_text(clock_now_us()).text, "from", party_names[from],
                              "to", party_names[to], "text", json_text(span_of(text)));

    pthread_mutex_lock(&lock);
    for (size_t i = listener_count; i--;) {
        if (strcmp(listeners[i].traced.msisdn, msisdn) != 0)
            continue;
        json_append(event, &listeners[i].out);
        buffer_append(&listeners[i].out, SPAN("\n"));
        drop_if_gone(&listeners[i]);
    }
    pthread_mutex_unlock(&lock);
    json_decref(event);
}

static bool has_number(struct span text, struct span digits)
{
    for (size_t at = 0; at < text.len; at++)
        if (span_starts(span_after(text, at), digits) && (!at || !ascii_is_digit(text.data[at - 1])) &&
            (at + digits.len == text.len || !ascii_is_digit(text.data[at + digits.len])))
            return true;
    return false;
}

struct traced trace_find(struct span text)
{
    struct traced found = {0};

    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < listener_count && !found.msisdn[0]; i++)
        if (has_number(text, span_of(listeners[i].traced.msisdn)))
            found = listeners[i].traced;
    pthread_mutex_unlock(&lock);
    return found;
}

void trace_remember(struct span session, const char *msisdn)
{
    if (!trace_wants(msisdn) || trace_recall(session).msisdn[0])
        return;
    pthread_mutex_lock(&lock);
    size_t slot = next_session++ % SESSIONS_MAX;
    sessions[slot].hash = hash_bytes(hash_secret(), session);
    span_to_string(span_of(msisdn), sessions[slot].traced.msisdn, sizeof sessions[slot].traced.msisdn);
    pthread_mutex_unlock(&lock);
}

struct traced trace_recall(struct span session)
{
    uint64_t hash = hash_bytes(hash_secret(), session);
    struct traced found = {0};

    pthread_mutex_lock(&lock);
    for (size_t slot = 0; slot < SESSIONS_MAX; slot++)
        if (sessions[slot].hash == hash)
            found = sessions[slot].traced;
    pthread_mutex_unlock(&lock);
    return found;
}
