/* A report as one web page, with its style and charts inside it and no script. */
#pragma once

#include "cdr/totals.h"

struct report_page {
    const struct usage *all;
    const struct totals *hours, *services, *apps, *subscribers;
    uint64_t skipped;
};

/* `-` is standard output. */
int report_page_write(const struct report_page *page, const char *path);
