#include "control/rating/calendar.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/number.h"

#define DAY_MINUTES (24 * 60)
#define DAY_S ((int64_t)86400)
/* 1 January 1970 was a Thursday. */
#define FIRST_WEEKDAY 3
#define ZONE_DIRECTORY "/usr/share/zoneinfo"

static uint32_t week[WEEK_MINUTES];
/* The last answer, since records come in about the order of time. */
static struct {
    uint64_t from_us, until_us;
    uint32_t bands;
} last;

static int find_day(struct span name)
{
    static const char *const days[] = {"monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"};

    for (int i = 0; i < 7 && name.len >= 3; i++)
        if (span_starts_nocase(span_of(days[i]), name))
            return i;
    return -1;
}

static int read_days(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct span rest = config_text(value);
    int day = find_day(span_trim(span_cut(&rest, '-')));
    int end = rest.len ? find_day(span_trim(rest)) : day;
    uint32_t *days = out;

    if (day < 0 || end < 0)
        return config_expected(value, "a day such as sat, or a range such as mon-fri");
    for (*days = 1u << end; day != end; day = (day + 1) % 7)
        *days |= 1u << day;
    return 0;
}

static int read_time_of_day(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct span rest = config_text(value);
    uint64_t hours;
    uint64_t minutes;

    if (number_parse(span_cut(&rest, ':'), 24, &hours) < 0 || rest.len != 2 ||
        number_parse(rest, hours == 24 ? 0 : 59, &minutes) < 0)
        return config_expected(value, "a time of day from 00:00 to 24:00");
    *(uint32_t *)out = (uint32_t)(hours % 24 * 60 + minutes);
    return 0;
}

const struct config_field band_fields[] = {
    {CONFIG_FIELD(struct band, name, config_string), .required = true},
    {CONFIG_LIST(struct band, days, read_days)},
    {CONFIG_FIELD(struct band, from, read_time_of_day)},
    {CONFIG_FIELD(struct band, to, read_time_of_day)},
    {0},
};

int calendar_read_zone(struct config_value value, const struct config_field *field, void *out)
{
    char *path = memory_format(ZONE_DIRECTORY "/%s", config_text(value).data);
    FILE *file = fopen(path, "rbe");
    char magic[4];
    bool exists = file && fread(magic, sizeof magic, 1, file) && !memcmp(magic, "TZif", sizeof magic);

    if (file)
        fclose(file);
    free(path);
    return exists ? config_string(value, field, out)
                  : config_expected(value, "a time zone such as Europe/London, spelt as in " ZONE_DIRECTORY);
}

int calendar_parse_moment(struct span text, struct moment *moment)
{
    char padded[] = "0000-00-00T00:00:00Z";

    moment->is_local = text.len == sizeof "2026-01-31" - 1 || text.len == sizeof "2026-01-31 12:00" - 1 ||
                       text.len == sizeof "2026-01-31 12:00:00" - 1;
    if (moment->is_local)
        span_put(padded, text);
    return clock_parse(moment->is_local ? span_of(padded) : text, &moment->time_us);
}

int calendar_read_moment(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    return calendar_parse_moment(config_text(value), out) < 0
               ? config_expected(value, "a date such as 2026-03-01 or 2026-03-01 06:00")
               : 0;
}

/* A band that ends no later than it starts runs on into the next day. */
static void mark_band(const struct band *band, uint32_t bit)
{
    uint32_t length = band->to > band->from ? band->to - band->from : band->to + DAY_MINUTES - band->from;
    uint32_t days = band->days.count ? 0 : UINT32_MAX;

    for (size_t i = 0; i < band->days.count; i++)
        days |= band->days.items[i];
    for (uint32_t day = 0; day < 7; day++)
        for (uint32_t minute = 0; days >> day & 1 && minute < length; minute++)
            week[(day * DAY_MINUTES + band->from + minute) % WEEK_MINUTES] |= bit;
}

void calendar_use(const struct calendar *calendar)
{
    setenv("TZ", calendar->time_zone ? calendar->time_zone : "UTC0", true);
    tzset();
    memset(week, 0, sizeof week);
    memset(&last, 0, sizeof last);
    for (size_t i = 0; i < calendar->bands.count; i++)
        mark_band(&calendar->bands.items[i], 1u << i);
}

static int64_t offset_at(int64_t second)
{
    struct tm local;
    return localtime_r(&(time_t){second}, &local) ? local.tm_gmtoff : 0;
}

uint64_t calendar_resolve(struct moment moment)
{
    if (!moment.is_local)
        return moment.time_us;
    int64_t local = (int64_t)(moment.time_us / SECOND_US);
    int64_t before = offset_at(local - DAY_S);
    int64_t after = offset_at(local + DAY_S);
    int64_t second =
        local - (offset_at(local - before) != before && offset_at(local - after) == after ? after : before);

    return second < 0 ? 0 : (uint64_t)second * SECOND_US;
}

uint64_t calendar_day(uint64_t time_us)
{
    int64_t second = (int64_t)(time_us / SECOND_US);
    return (uint64_t)(second + DAY_S + offset_at(second)) / DAY_S - 1;
}

/* The first second up to `end` at which the zone's offset is no longer what it is at `start`, or else `end`. */
static int64_t offset_holds_until(int64_t start, int64_t end)
{
    int64_t offset = offset_at(start);

    if (offset_at(end) == offset)
        return end;
    while (end - start > 1) {
        int64_t middle = start + (end - start) / 2;
        *(offset_at(middle) == offset ? &start : &end) = middle;
    }
    return end;
}

uint32_t calendar_bands_at(uint64_t time_us, uint64_t *until_us)
{
    if (time_us < last.from_us || time_us >= last.until_us) {
        int64_t second = (int64_t)(time_us / SECOND_US);
        int64_t local = second + offset_at(second) + FIRST_WEEKDAY * DAY_S;
        int64_t minutes = 1;

        last.bands = week[local / 60 % (int64_t)WEEK_MINUTES];
        /* No more than a day ahead, within which the offset changes at most once. */
        while (minutes < (int64_t)DAY_MINUTES && week[(local / 60 + minutes) % (int64_t)WEEK_MINUTES] == last.bands)
            minutes++;
        last.from_us = time_us;
        last.until_us = (uint64_t)offset_holds_until(second, second - local % 60 + minutes * 60) * SECOND_US;
    }
    *until_us = last.until_us;
    return last.bands;
}
