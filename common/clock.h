/* Time is microseconds since 1970, UTC. */
#pragma once

#include "common/span.h"

#define MILLISECOND_US ((uint64_t)1000)
#define SECOND_US ((uint64_t)1000000)
#define MINUTE_US (60 * SECOND_US)
#define HOUR_US (60 * MINUTE_US)
#define DAY_US (24 * HOUR_US)
/* The last moment that has a four-digit year. */
#define CLOCK_MAX_US (253402300800 * SECOND_US - 1)
#define CLOCK_TEXT_LEN 27

uint64_t clock_now_us(void);
uint64_t clock_monotonic_us(void);
void clock_sleep(uint64_t duration_us);

/* Writes CLOCK_TEXT_LEN characters of RFC 3339 with no terminator, and returns their end. */
char *clock_format(char *out, uint64_t time_us);
/* Reads RFC 3339 with any offset. */
int clock_parse(struct span text, uint64_t *time_us);

struct clock_text {
    char text[CLOCK_TEXT_LEN + 1];
};
struct clock_text clock_text(uint64_t time_us);
/* For file names: 20260131T120000Z. */
struct clock_text clock_stamp(uint64_t time_us);

/* Sleeps a little longer each time a polling thread finds nothing. Set `*pause_us` to 0 when it finds work. */
void clock_back_off(uint64_t *pause_us, uint64_t longest_us);
