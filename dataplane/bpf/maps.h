/* What the bypass program and its loader share. */
#pragma once

#include <linux/types.h>

/* An IPv4 address in its IPv6-mapped form, or an IPv6 /64. All zeros stands for those that found the map full. */
struct bypass_address {
    __u32 words[4];
};

/* Arrays are by direction: up, down. */
struct bypass_count {
    __u64 bytes[2], packets[2];
    __u64 first_ns, last_ns;       /* on the monotonic clock */
    struct bypass_address address; /* in full, as first seen */
};

struct bypass_prefix {
    __u32 length;
    struct bypass_address address;
};

struct bypass_setup {
    __u32 interfaces[2]; /* that receive in each direction */
    __u32 blocks_strangers;
};
