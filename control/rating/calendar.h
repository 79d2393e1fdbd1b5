/* Time bands and dates in the operator's time zone. */
#pragma once

#include "common/config.h"

#define BANDS_MAX 32
#define WEEK_MINUTES (7 * 24 * 60)

struct band {
    const char *name;
    struct u32_list days; /* each a set of days, with Monday as bit 0; none means all */
    uint32_t from, to;    /* minutes after midnight */
};

struct calendar {
    const char *time_zone; /* NULL for UTC */
    struct {
        struct band *items;
        size_t count;
    } bands;
};

extern const struct config_field band_fields[];
config_read_fn calendar_read_zone; /* const char * */

/* A date, perhaps with a time, and perhaps with an offset that makes the zone irrelevant. */
struct moment {
    uint64_t time_us; /* as if it were UTC, when local */
    bool is_local;
};

int calendar_parse_moment(struct span text, struct moment *moment);
config_read_fn calendar_read_moment;

/* Makes this the calendar of the process, as the C library has one time zone. Call it before threads start. */
void calendar_use(const struct calendar *calendar);
/* A local time that occurs twice means the first, and one that is skipped means as far past the change. */
uint64_t calendar_resolve(struct moment moment);
/* A bit for each band in force at this time. `*until_us` is when that may next change. */
uint32_t calendar_bands_at(uint64_t time_us, uint64_t *until_us);
/* Days since 1970, by the local midnight. */
uint64_t calendar_day(uint64_t time_us);
