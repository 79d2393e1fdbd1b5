#include "cli/report_page.h"

#include <unistd.h>

#include "cdr/record.h"
#include "common/clock.h"
#include "common/file.h"
#include "common/log.h"
#include "common/number.h"

#define ROWS_MAX 25
#define CHART_WIDTH 960.0
#define CHART_HEIGHT 200.0

static const char head[] =
    "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    "<title>Tollgate usage report</title>\n<style>\n"
    "body{font:15px/1.5 system-ui,sans-serif;color:#1c2530;max-width:62rem;margin:2rem auto;padding:0 1rem}\n"
    "h2{margin-top:2.2rem;font-size:1.1rem}p,th{color:#5b6878}text{fill:#5b6878;font-size:13px}rect{fill:#2b6fd6}\n"
    "table{border-collapse:collapse;width:100%}td,th{padding:.3rem .6rem;border-bottom:1px solid #e1e6ec}\n"
    "td,th{text-align:right;font-variant-numeric:tabular-nums}td:nth-child(2){width:28%}\n"
    "td:first-child,th:first-child{text-align:left;width:22%;overflow-wrap:anywhere}line{stroke:#c9d1db}\n"
    "</style>\n<h1>Usage report</h1>\n";

static void put_text(struct buffer *out, const char *text)
{
    for (; *text; text++)
        buffer_printf(out, strchr("<>&\"'", *text) ? "&#%d;" : "%c", *text);
}

static uint64_t bytes_in(const json_t *row)
{
    return json_get_count(row, "bytes_up") + json_get_count(row, "bytes_down");
}

static uint64_t hour_of(const json_t *row)
{
    uint64_t time_us = 0;

    clock_parse(span_of(json_get_text(row, "name")), &time_us);
    return time_us / HOUR_US;
}

static void put_hours(struct buffer *out, const struct totals *hours)
{
    json_t *rows = totals_to_json(hours, "name", SIZE_MAX, true);
    const json_t *first = json_array_get(rows, 0);
    const json_t *last = json_array_get(rows, json_array_size(rows) - 1);
    double step = CHART_WIDTH / (double)(hour_of(last) - hour_of(first) + 1);
    double width = step > 60 ? 60 : step < 1.2 ? 1 : step * 0.85;
    uint64_t most = 1;

    for (size_t i = 0; i < json_array_size(rows); i++)
        most = max_u64(most, bytes_in(json_array_get(rows, i)));
    buffer_printf(
        out,
        "<h2>By hour (UTC)</h2>\n<svg viewBox=\"0 -22 %.0f 246\" role=\"img\" aria-label=\"Bytes in each "
        "hour\">\n<text y=\"-7\">%s bytes</text><line x2=\"100%%\"/><line x2=\"100%%\" y1=\"200\" y2=\"200\"/>\n",
        CHART_WIDTH, number_grouped(most).text);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        double height = CHART_HEIGHT * (double)bytes_in(row) / (double)most;

        buffer_printf(out,
                      "<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\"><title>%s: %s bytes</title></rect>\n",
                      step * (double)(hour_of(row) - hour_of(first)) + (step - width) / 2, CHART_HEIGHT - height, width,
                      height, json_get_text(row, "name"), number_grouped(bytes_in(row)).text);
    }
    buffer_printf(out,
                  "<text y=\"219\">%.16s</text><text x=\"100%%\" y=\"219\" text-anchor=\"end\">%.16s</text></svg>\n",
                  json_get_text(first, "name"), clock_text((hour_of(last) + 1) * HOUR_US).text);
    json_decref(rows);
}

static void put_ranking(struct buffer *out, const char *kind, const struct totals *totals)
{
    static const char *const keys[] = {"bytes_up", "bytes_down", "records", "events", "seconds"};
    json_t *rows = totals_to_json(totals, "name", ROWS_MAX, false);
    uint64_t most = max_u64(bytes_in(json_array_get(rows, 0)), 1);

    buffer_printf(out,
                  "<h2>By %s</h2>\n<table><tr><th>Name<th><th>Bytes up<th>Bytes down<th>Records<th>Events<th>Seconds\n",
                  kind);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);

        buffer_append(out, SPAN("<tr><td>"));
        put_text(out, json_get_text(row, "name"));
        buffer_printf(out,
                      "<td><svg width=\"100%%\" height=\"12\" aria-hidden=\"true\"><rect width=\"%.1f%%\" "
                      "height=\"12\" rx=\"2\"/></svg>",
                      100 * (double)bytes_in(row) / (double)most);
        for (size_t key = 0; key < COUNT_OF(keys); key++)
            buffer_printf(out, "<td>%s", number_grouped(json_get_count(row, keys[key])).text);
        buffer_append(out, SPAN("\n"));
    }
    buffer_append(out, SPAN("</table>\n"));
    if (totals->names.count > ROWS_MAX)
        buffer_printf(out, "<p>These are the first %d of %s. For all, run: tollgate report --by %s --csv</p>\n",
                      ROWS_MAX, number_grouped(totals->names.count).text, kind);
    json_decref(rows);
}

int report_page_write(const struct report_page *page, const char *path)
{
    const struct usage *all = page->all;
    struct buffer out = {0};
    int fd = file_open_output(path);

    if (fd < 0)
        return fd;
    buffer_printf(&out, "%s<p>%s records with %s bytes: %s up and %s down.</p>\n", head,
                  number_grouped(all->records).text, number_grouped(all->bytes[UP] + all->bytes[DOWN]).text,
                  number_grouped(all->bytes[UP]).text, number_grouped(all->bytes[DOWN]).text);
    if (page->skipped)
        buffer_printf(&out, "<p>Lines that are no records, and are left out: %s.</p>\n",
                      number_grouped(page->skipped).text);
    if (all->records) {
        put_hours(&out, page->hours);
        put_ranking(&out, "service", page->services);
        put_ranking(&out, "application", page->apps);
        put_ranking(&out, "subscriber", page->subscribers);
    }
    buffer_append(&out, SPAN("</html>\n"));
    int error = file_write(fd, buffer_span(&out)) < 0 ? log_errno("cannot write %s", path) : 0;
    buffer_free(&out);
    close(fd);
    return error;
}
