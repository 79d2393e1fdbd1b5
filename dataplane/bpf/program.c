/* The BPF program on the ingress of both interfaces. It forwards and counts whenever no inline runs. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
/* These need the kernel's types first. */
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "dataplane/bpf/maps.h"

#define VLAN_TAGS_MAX 2
#define IPV4_LEN 20
#define IPV6_LEN 40

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 1 << 21);
    __type(key, struct bypass_address);
    __type(value, struct bypass_count);
} tollgate_counts SEC(".maps");

/* The value says whether the prefix is blocked. */
struct {
    __uint(type, BPF_MAP_TYPE_LPM_TRIE);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 1 << 24);
    __type(key, struct bypass_prefix);
    __type(value, __u32);
} tollgate_policy SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct bypass_setup);
} tollgate_setup SEC(".maps");

/* The kernel empties this kind of map when its last descriptor closes, which is how we learn that inline has gone. */
struct {
    __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u32);
} tollgate_alive SEC(".maps");

/* Sets the subscriber's address and returns the packet's length, or 0 for a frame that is not IP. */
static __always_inline __u32 read_packet(struct __sk_buff *skb, int is_down, struct bypass_address *address)
{
    __u32 at = ETH_HLEN;
    __u16 type = 0;
    __u16 len = 0;

    bpf_skb_load_bytes(skb, at - 2, &type, 2);
    for (int i = 0; i < VLAN_TAGS_MAX && (type == bpf_htons(ETH_P_8021Q) || type == bpf_htons(ETH_P_8021AD)); i++) {
        at += 4;
        bpf_skb_load_bytes(skb, at - 2, &type, 2);
    }
    int is_v4 = type == bpf_htons(ETH_P_IP);
    if ((!is_v4 && type != bpf_htons(ETH_P_IPV6)) || skb->len < at + (is_v4 ? IPV4_LEN : IPV6_LEN))
        return 0;
    bpf_skb_load_bytes(skb, at + (is_v4 ? 2 : 4), &len, 2);
    if (is_v4) {
        address->words[2] = bpf_htonl(0xffff);
        bpf_skb_load_bytes(skb, at + (is_down ? 16 : 12), &address->words[3], 4);
    } else {
        bpf_skb_load_bytes(skb, at + (is_down ? 24 : 8), address, sizeof *address);
    }
    __u32 stated = bpf_ntohs(len) + (is_v4 ? 0u : IPV6_LEN);
    return stated && stated < skb->len - at ? stated : skb->len - at;
}

static __always_inline struct bypass_count *count_at(const struct bypass_address *key,
                                                     const struct bypass_address *address)
{
    struct bypass_count *count = bpf_map_lookup_elem(&tollgate_counts, key);

    if (count)
        return count;
    struct bypass_count fresh = {.first_ns = bpf_ktime_get_ns(), .address = *address};
    bpf_map_update_elem(&tollgate_counts, key, &fresh, BPF_NOEXIST);
    return bpf_map_lookup_elem(&tollgate_counts, key);
}

static __always_inline void add(const struct bypass_address *address, int is_down, __u32 bytes)
{
    struct bypass_address key = *address;
    const struct bypass_address nobody = {0};

    if (key.words[0] || key.words[1])
        key.words[2] = key.words[3] = 0;
    struct bypass_count *count = count_at(&key, address);
    if (!count && !(count = bpf_map_lookup_elem(&tollgate_counts, &nobody)))
        return;
    __sync_fetch_and_add(&count->bytes[is_down], bytes);
    __sync_fetch_and_add(&count->packets[is_down], 1);
    count->last_ns = bpf_ktime_get_ns();
    if (!count->first_ns)
        count->first_ns = count->last_ns;
}

static __always_inline int forward(struct __sk_buff *skb, const struct bypass_setup *setup, int is_down)
{
    struct bypass_prefix subscriber = {.length = 128};
    __u32 bytes = read_packet(skb, is_down, &subscriber.address);

    if (bytes) {
        const __u32 *is_blocked = bpf_map_lookup_elem(&tollgate_policy, &subscriber);

        if (is_blocked ? *is_blocked : setup->blocks_strangers)
            return TC_ACT_SHOT;
        add(&subscriber.address, is_down, bytes);
    }
    return (int)bpf_redirect(setup->interfaces[!is_down], 0);
}

int tollgate_bypass(struct __sk_buff *skb);
int tollgate_aside(struct __sk_buff *skb);

SEC("tc") int tollgate_bypass(struct __sk_buff *skb)
{
    const __u32 first = 0;

    bpf_tail_call(skb, &tollgate_alive, 0);
    const struct bypass_setup *setup = bpf_map_lookup_elem(&tollgate_setup, &first);
    if (!setup)
        return TC_ACT_UNSPEC;
    return skb->ifindex == setup->interfaces[0] ? forward(skb, setup, 0) : forward(skb, setup, 1);
}

/* While inline runs. */
SEC("tc") int tollgate_aside(struct __sk_buff *skb __attribute__((unused)))
{
    return TC_ACT_UNSPEC;
}

char licence[] SEC("license") = "GPL";
