#include "dataplane/replay/filter.h"

#include <errno.h>
#include <pcap/pcap.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"

#define SNAP_LEN 262144

struct filter {
    const char *expression;
    struct bpf_program programs[LINK_LINUX_SLL2 + 1];
};

static int compile(struct filter *filter, uint32_t link_type)
{
    bool is_raw = link_type == LINK_RAW || link_type == LINK_RAW_OPENBSD;
    pcap_t *pcap = pcap_open_dead(is_raw ? DLT_RAW : (int)link_type, SNAP_LEN);
    int error = 0;

    if (!pcap)
        return log_fail(-ENOMEM, "cannot compile the filter: out of memory; shorten it");
    if (pcap_compile(pcap, &filter->programs[link_type], filter->expression, 1, PCAP_NETMASK_UNKNOWN) < 0)
        error = log_fail(-EINVAL, "the filter \"%s\" is not valid for link type %u: %s; see: man pcap-filter",
                         filter->expression, link_type, pcap_geterr(pcap));
    pcap_close(pcap);
    return error;
}

int filter_create(const char *expression, struct filter **created)
{
    struct filter *filter = memory_alloc(sizeof *filter);

    filter->expression = expression;
    int error = compile(filter, LINK_ETHERNET);
    if (error)
        filter_free(filter);
    else
        *created = filter;
    return error;
}

void filter_free(struct filter *filter)
{
    for (size_t i = 0; filter && i < COUNT_OF(filter->programs); i++)
        pcap_freecode(&filter->programs[i]);
    free(filter);
}

int filter_accepts(struct filter *filter, const struct frame *frame)
{
    struct pcap_pkthdr header = {.caplen = (uint32_t)frame->bytes.len, .len = frame->wire_len};

    if (!decode_knows_link(frame->link_type))
        return 1;
    if (!filter->programs[frame->link_type].bf_insns && compile(filter, frame->link_type) < 0)
        return -EINVAL;
    return pcap_offline_filter(&filter->programs[frame->link_type], &header, frame->bytes.data) != 0;
}
