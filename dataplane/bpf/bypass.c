#include "dataplane/bpf/bypass.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <inttypes.h>
#include <net/if.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/embedded.h"
#include "common/log.h"
#include "dataplane/bpf/maps.h"

/* Our filter's place on each interface: last, so that the operator's own come first. */
#define FILTER_HANDLE 0x7011
#define FILTER_PRIORITY 0xff00
#define BATCH 4096
#define COUNTS "tollgate_counts"
#define POLICY "tollgate_policy"

/* program.c, compiled. */
extern const struct embedded bypass_program[];

struct bypass {
    struct bpf_object *object; /* NULL when it was only found */
    int counts, policy;
    bool blocks_strangers;
    struct bypass_address keys[BATCH];
    struct bypassed items[BATCH];
    struct bypassed_list list;
};

static struct bpf_tc_hook hook_of(const char *name)
{
    return (struct bpf_tc_hook){sizeof(struct bpf_tc_hook), .ifindex = (int)if_nametoindex(name),
                                .attach_point = BPF_TC_INGRESS};
}

static struct bpf_tc_opts our_filter(void)
{
    struct bpf_tc_opts filter;

    /* libbpf wants even the padding zeroed. */
    memset(&filter, 0, sizeof filter);
    filter.sz = sizeof filter;
    filter.handle = FILTER_HANDLE;
    filter.priority = FILTER_PRIORITY;
    return filter;
}

/* The BPF file system is shared among network namespaces, in which interfaces may have the same names. */
static char *pin_path(const char *access, const char *map)
{
    uint64_t namespace = 0;
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, &namespace, &(socklen_t){sizeof namespace});
    close(fd);
    return memory_format("/sys/fs/bpf/%s_%" PRIu64 "_%016" PRIx64, map, namespace, hash_bytes(0, span_of(access)));
}

static int program_by_id(uint32_t id, struct bpf_prog_info *info)
{
    int fd = bpf_prog_get_fd_by_id(id);
    int error = fd < 0 ? fd : bpf_obj_get_info_by_fd(fd, info, &(uint32_t){sizeof *info});

    if (fd >= 0)
        close(fd);
    return error;
}

static int map_of_filter(const char *interface, const char *name)
{
    struct bpf_tc_hook hook = hook_of(interface);
    struct bpf_tc_opts filter = our_filter();
    uint32_t ids[8] = {0};
    struct bpf_prog_info program = {.nr_map_ids = COUNT_OF(ids), .map_ids = (uintptr_t)ids};

    if (bpf_tc_query(&hook, &filter) || program_by_id(filter.prog_id, &program))
        return -ENOENT;
    for (size_t i = 0; i < COUNT_OF(ids) && ids[i]; i++) {
        struct bpf_map_info map = {0};
        int fd = bpf_map_get_fd_by_id(ids[i]);

        if (fd >= 0 && !bpf_obj_get_info_by_fd(fd, &map, &(uint32_t){sizeof map}) && !strcmp(map.name, name))
            return fd;
        if (fd >= 0)
            close(fd);
    }
    return -ENOENT;
}

/* The filter holds its maps, so they last without a BPF file system too. A pin also outlasts the interface. */
static int find_map(const char *access, const char *name)
{
    char *path = pin_path(access, name);
    int fd = map_of_filter(access, name);

    fd = fd < 0 ? bpf_obj_get(path) : fd;
    free(path);
    return fd;
}

static void set_pin(const char *access, const char *name, int fd)
{
    char *path = pin_path(access, name);

    unlink(path);
    if (fd >= 0)
        bpf_obj_pin(fd, path);
    free(path);
}

static struct bypass *with_old_maps(const char *access)
{
    struct bypass *bypass = memory_alloc(sizeof *bypass);

    libbpf_set_print(NULL);
    bypass->counts = find_map(access, COUNTS);
    bypass->policy = find_map(access, POLICY);
    return bypass;
}

struct bypass *bypass_find(const char *const names[2])
{
    struct bypass *bypass = with_old_maps(names[UP]);

    if (bypass->counts >= 0)
        return bypass;
    bypass_close(bypass);
    return NULL;
}

static int load(struct bypass *bypass)
{
    struct bpf_object *object = bypass->object =
        bpf_object__open_mem(bypass_program->bytes.data, bypass_program->bytes.len, NULL);
    int error = object ? 0 : -errno;

    if (!error && bypass->counts >= 0)
        error = bpf_map__reuse_fd(bpf_object__find_map_by_name(object, COUNTS), bypass->counts);
    if (!error && bypass->policy >= 0)
        error = bpf_map__reuse_fd(bpf_object__find_map_by_name(object, POLICY), bypass->policy);
    if (error || (error = bpf_object__load(object)))
        return error;
    if (bypass->counts < 0)
        bypass->counts = dup(bpf_object__find_map_fd_by_name(object, COUNTS));
    if (bypass->policy < 0)
        bypass->policy = dup(bpf_object__find_map_fd_by_name(object, POLICY));
    return 0;
}

static int program_fd(const struct bypass *bypass, const char *name)
{
    return bpf_program__fd(bpf_object__find_program_by_name(bypass->object, name));
}

static int attach(const struct bypass *bypass, const char *interface)
{
    struct bpf_tc_hook hook = hook_of(interface);
    struct bpf_tc_opts filter = our_filter();
    int error = bpf_tc_hook_create(&hook);

    filter.prog_fd = program_fd(bypass, "tollgate_bypass");
    filter.flags = BPF_TC_F_REPLACE;
    return error && error != -EEXIST ? error : bpf_tc_attach(&hook, &filter);
}

struct bypass *bypass_install(const char *const names[2], bool blocks_strangers)
{
    struct bypass *bypass = with_old_maps(names[UP]);
    struct bypass_setup setup = {{if_nametoindex(names[UP]), if_nametoindex(names[DOWN])}, blocks_strangers};
    int error = load(bypass);

    bypass->blocks_strangers = blocks_strangers;
    if (!error)
        error = bpf_map_update_elem(bpf_object__find_map_fd_by_name(bypass->object, "tollgate_setup"), &(uint32_t){0},
                                    &setup, BPF_ANY);
    for (size_t side = UP; side <= DOWN && !error; side++)
        error = attach(bypass, names[side]);
    if (error) {
        log_warning(
            "no bypass (%s), so the link is down whenever inline is; it needs root, or CAP_BPF, CAP_NET_ADMIN and "
            "CAP_SYS_ADMIN. To run without one, set inline.on_failure to closed",
            strerror(-error));
        bypass_remove(names);
        bypass_close(bypass);
        return NULL;
    }
    set_pin(names[UP], COUNTS, bypass->counts);
    set_pin(names[UP], POLICY, bypass->policy);
    return bypass;
}

void bypass_close(struct bypass *bypass)
{
    if (!bypass)
        return;

    bpf_object__close(bypass->object);
    if (bypass->counts >= 0)
        close(bypass->counts);
    if (bypass->policy >= 0)
        close(bypass->policy);
    free(bypass);
}

int bypass_remove(const char *const names[2])
{
    int count = 0;

    libbpf_set_print(NULL);
    for (size_t side = UP; side <= DOWN; side++) {
        struct bpf_tc_hook hook = hook_of(names[side]);
        struct bpf_tc_opts filter = our_filter();
        int error = bpf_tc_detach(&hook, &filter);

        if (error == -EPERM)
            return error;
        count += !error;
    }
    set_pin(names[UP], COUNTS, -1);
    set_pin(names[UP], POLICY, -1);
    return count;
}

void bypass_remove_xdp(const char *name)
{
    int interface = (int)if_nametoindex(name);
    struct bpf_prog_info program = {0};
    uint32_t id = 0;

    /* The name that libxdp gives it. */
    if (!bpf_xdp_query_id(interface, 0, &id) && id && !program_by_id(id, &program) &&
        !strcmp(program.name, "xsk_def_prog"))
        bpf_xdp_detach(interface, 0, NULL);
}

void bypass_stand_aside(struct bypass *bypass, bool stands_aside)
{
    int alive = bypass && bypass->object ? bpf_object__find_map_fd_by_name(bypass->object, "tollgate_alive") : -1;

    if (alive >= 0 && stands_aside)
        bpf_map_update_elem(alive, &(uint32_t){0}, &(int){program_fd(bypass, "tollgate_aside")}, BPF_ANY);
    else if (alive >= 0)
        bpf_map_delete_elem(alive, &(uint32_t){0});
}

void bypass_set_policy(void *context, const struct prefix *prefix, bool is_blocked)
{
    const struct bypass *bypass = context;
    struct bypass_prefix key = {.length = prefix->length};

    memcpy(&key.address, &prefix->base, sizeof key.address);
    if (is_blocked == bypass->blocks_strangers)
        bpf_map_delete_elem(bypass->policy, &key);
    else
        bpf_map_update_elem(bypass->policy, &key, &(uint32_t){is_blocked}, BPF_ANY);
}

const struct bypassed_list *bypass_read(struct bypass *bypass)
{
    uint64_t booted_us = clock_now_us() - clock_monotonic_us();
    struct bypassed_list *list = &bypass->list;
    struct bypass_address key;
    struct bypass_count count;

    *list = (struct bypassed_list){bypass->items, 0};
    for (const void *previous = NULL; list->count < BATCH && !bpf_map_get_next_key(bypass->counts, previous, &key);
         previous = &key) {
        if (bpf_map_lookup_elem(bypass->counts, &key, &count) || !(count.packets[UP] | count.packets[DOWN]))
            continue;
        struct address address = address_from_v6((const uint8_t *)&count.address);
        uint64_t start_us = booted_us + count.first_ns / 1000;
        bypass->keys[list->count] = key;
        /* The same id if it is read again after a crash, though the two clocks have drifted by then. */
        list->items[list->count++] =
            (struct bypassed){{start_us / HOUR_US * HOUR_US, address_hash(hash_mix(count.first_ns), &address)},
                              address,
                              {count.bytes[UP], count.bytes[DOWN]},
                              {count.packets[UP], count.packets[DOWN]},
                              start_us,
                              max_u64(start_us, booted_us + count.last_ns / 1000)};
    }
    return list;
}

void bypass_forget_read(struct bypass *bypass)
{
    for (size_t i = 0; i < bypass->list.count; i++)
        bpf_map_delete_elem(bypass->counts, &bypass->keys[i]);
    bypass->list.count = 0;
    /* The place for those that find the map full. */
    bpf_map_update_elem(bypass->counts, &(struct bypass_address){0}, &(struct bypass_count){0}, BPF_NOEXIST);
}
