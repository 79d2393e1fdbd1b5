/* A tcpdump expression, compiled by libpcap for each link type as it turns up. */
#pragma once

#include "dataplane/engine/intake.h"

struct filter;

/* Fails when the expression is not valid even for Ethernet. */
int filter_create(const char *expression, struct filter **filter);
void filter_free(struct filter *filter);
/* 1, 0, or a logged error. */
int filter_accepts(struct filter *filter, const struct frame *frame);
