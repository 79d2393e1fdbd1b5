#include "common/clock.h"

#include <errno.h>
#include <time.h>

#include "common/number.h"

/* The calendar below starts its years in March, from the year 0, so that a leap day comes last. */
#define DAYS_TO_1970 719468
#define DAYS_IN_400_YEARS 146097

static uint64_t read_clock(clockid_t id)
{
    struct timespec now;
    clock_gettime(id, &now);
    return (uint64_t)now.tv_sec * SECOND_US + (uint64_t)now.tv_nsec / 1000;
}

uint64_t clock_now_us(void)
{
    return read_clock(CLOCK_REALTIME);
}

uint64_t clock_monotonic_us(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

void clock_sleep(uint64_t duration_us)
{
    nanosleep(&(struct timespec){(time_t)(duration_us / SECOND_US), (long)(duration_us % SECOND_US * 1000)}, NULL);
}

void clock_back_off(uint64_t *pause_us, uint64_t longest_us)
{
    *pause_us = min_u64(*pause_us + *pause_us / 4 + 10, longest_us);
    clock_sleep(*pause_us);
}

static char *put_digits(char *out, uint64_t value, size_t width, char next)
{
    for (size_t i = width; i--; value /= 10)
        out[i] = (char)('0' + value % 10);
    out[width] = next;
    return out + width + 1;
}

static void put_minute(char *out, uint64_t time_us)
{
    uint64_t days = time_us / DAY_US + DAYS_TO_1970;
    uint64_t in_era = days % DAYS_IN_400_YEARS;
    uint64_t year = (in_era - in_era / 1460 + in_era / 36524 - in_era / 146096) / 365;
    uint64_t in_year = in_era - (365 * year + year / 4 - year / 100);
    uint64_t month = (5 * in_year + 2) / 153;

    out = put_digits(out, days / DAYS_IN_400_YEARS * 400 + year + (month >= 10), 4, '-');
    out = put_digits(out, (month + 2) % 12 + 1, 2, '-');
    out = put_digits(out, in_year - (153 * month + 2) / 5 + 1, 2, 'T');
    out = put_digits(out, time_us / HOUR_US % 24, 2, ':');
    put_digits(out, time_us / MINUTE_US % 60, 2, ':');
}

char *clock_format(char *out, uint64_t time_us)
{
    static _Thread_local struct {
        uint64_t number;
        char text[sizeof "2026-01-31T12:00:" - 1];
    } minute = {UINT64_MAX, ""};

    time_us = min_u64(time_us, CLOCK_MAX_US);
    if (time_us / MINUTE_US != minute.number)
        put_minute(minute.text, time_us);
    minute.number = time_us / MINUTE_US;
    out = mempcpy(out, minute.text, sizeof minute.text);
    out = put_digits(out, time_us / SECOND_US % 60, 2, '.');
    return put_digits(out, time_us % SECOND_US, 6, 'Z');
}

struct clock_text clock_text(uint64_t time_us)
{
    struct clock_text result;
    *clock_format(result.text, time_us) = '\0';
    return result;
}

struct clock_text clock_stamp(uint64_t time_us)
{
    struct clock_text full = clock_text(time_us);
    struct clock_text result = {0};
    char *out = result.text;

    for (const char *c = full.text; *c != '.'; c++)
        if (*c != '-' && *c != ':')
            *out++ = *c;
    *out = 'Z';
    return result;
}

/* A fixed-width number no greater than `max`, followed by one of `separators` if any are given. */
static uint64_t take_part(struct reader *reader, size_t width, uint64_t max, const char *separators)
{
    uint64_t value = 0;
    reader->failed |= number_parse(reader_take(reader, width), max, &value) < 0;
    if (separators) {
        uint8_t next = reader_byte(reader);
        reader->failed |= !next || !strchr(separators, next);
    }
    return value;
}

static uint64_t take_date(struct reader *reader)
{
    static const uint8_t month_days[] = {0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    uint64_t year = take_part(reader, 4, 9999, "-");
    uint64_t month = take_part(reader, 2, 12, "-");
    bool leap_month = month == 2 && year % 4 == 0 && (year % 100 || year % 400 == 0);
    uint64_t day = take_part(reader, 2, month_days[month] + (uint64_t)leap_month, "Tt ");

    reader->failed |= year < 1970 || !day;
    year -= month <= 2;
    return year * 365 + year / 4 - year / 100 + year / 400 + (153 * ((month + 9) % 12) + 2) / 5 + day - 1 -
           DAYS_TO_1970;
}

int clock_parse(struct span text, uint64_t *time_us)
{
    struct reader reader = {text, false};
    uint64_t time = take_date(&reader) * DAY_US;

    time += take_part(&reader, 2, 23, ":") * HOUR_US;
    time += take_part(&reader, 2, 59, ":") * MINUTE_US;
    time += take_part(&reader, 2, 60, NULL) * SECOND_US;
    uint8_t next = reader_byte(&reader);
    if (next == '.')
        for (uint64_t unit = SECOND_US / 10; ascii_is_digit(next = reader_byte(&reader)); unit /= 10)
            time += (uint64_t)(next - '0') * unit;
    if (next == '+' || next == '-') {
        uint64_t offset = take_part(&reader, 2, 23, ":") * HOUR_US;
        offset += take_part(&reader, 2, 59, NULL) * MINUTE_US;
        time = next == '+' ? time - offset : time + offset;
    } else if (ascii_lower(next) != 'z') {
        return -EINVAL;
    }
    if (reader.failed || reader.rest.len || time > CLOCK_MAX_US)
        return -EINVAL;
    *time_us = time;
    return 0;
}
