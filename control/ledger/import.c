#include "control/ledger/import.h"

#include <errno.h>

#include "common/log.h"
#include "common/names.h"
#include "common/sheet.h"
#include "common/text.h"

enum column {
    MSISDN,
    IMSI,
    PAYMENT,
    BALANCE,
    PLAN
};

static const struct sheet_column columns[] = {
    [MSISDN] = {"msisdn", true},    [IMSI] = {"imsi", false},
    [PAYMENT] = {"payment", false}, [BALANCE] = {"balance|opening_balance", false},
    [PLAN] = {"plan", false},       {0},
};

struct import {
    struct ledger *ledger;
    uint64_t now_us;
    struct import_counts *counts;
    struct names seen;
};

/* Takes off the ledger's own currency code, and its sign where only one currency has that sign. */
static struct span without_currency(struct span cell, const char *currency)
{
    const struct span marks[] = {span_of(currency), !strcmp(currency, "EUR")   ? SPAN("\xe2\x82\xac")
                                                    : !strcmp(currency, "GBP") ? SPAN("\xc2\xa3")
                                                                               : SPAN_NONE};

    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        if (span_starts_nocase(cell, marks[i]))
            cell = span_after(cell, marks[i].len);
        else if (cell.len > marks[i].len && span_equal_nocase(span_after(cell, cell.len - marks[i].len), marks[i]))
            cell.len -= marks[i].len;
    }
    return text_trim(cell);
}

static int read_account(const struct import *import, const struct sheet_row *row, struct account *account)
{
    const struct span *cells = row->cells;
    int payment = text_choose(cells[PAYMENT], payment_names);
    int error = cells[BALANCE].len ? money_parse_cell(without_currency(cells[BALANCE], ledger_currency(import->ledger)),
                                                      row->separator == ',', &account->balance)
                                   : 0;

    if (sheet_identity(row, MSISDN, account->msisdn) < 0 || sheet_identity(row, IMSI, account->imsi) < 0)
        return -EINVAL;
    if (!account->msisdn[0])
        return sheet_reject(row, MSISDN, "up to 15 digits");
    /* The test networks' code 001 is the only one that starts with zeros, and without them it leaves 13 digits. */
    if (strlen(account->imsi) == 13 && account->imsi[0] == '1')
        return sheet_reject(row, IMSI,
                            "15 digits (a spreadsheet has dropped the leading zeros; format the column as text)");
    if (payment < 0)
        return sheet_reject(row, PAYMENT, "prepaid or postpaid");
    if (error)
        return sheet_reject(row, BALANCE,
                            error == -EDOM ? "an amount that cannot be read two ways (write 1234.00 or 1.2340)"
                                           : "an amount such as 12.50");
    if (cells[PLAN].len > PLAN_NAME_MAX)
        return sheet_reject(row, PLAN, "at most 32 characters");
    account->payment = payment ? (uint8_t)payment : PAYMENT_PREPAID;
    span_put(account->plan, cells[PLAN]);
    return 0;
}

static int import_row(const struct sheet_row *row, void *context)
{
    struct import *import = context;
    struct account account = {0};
    uint32_t earlier = import->seen.count;

    if (read_account(import, row, &account) < 0)
        return -EINVAL;
    if (names_add(&import->seen, span_of(account.msisdn)) < earlier)
        return log_fail(-EINVAL, "%s:%zu: msisdn: %s is on an earlier line too; remove one of them", row->path,
                        row->line, account.msisdn);
    int error = ledger_add(import->ledger, &account, import->now_us);
    if (error != -EEXIST) {
        import->counts->added++;
        return error;
    }
    const struct account *known = ledger_find(import->ledger, span_of(account.msisdn), span_of(account.imsi));
    if (!known || strcmp(known->msisdn, account.msisdn) != 0)
        return log_fail(-EEXIST, "%s:%zu: imsi: %s belongs to the account %s; correct the row", row->path, row->line,
                        account.imsi, known ? known->msisdn : "");
    if (strcmp(known->imsi, account.imsi) != 0 || known->payment != account.payment ||
        strcasecmp(known->plan, account.plan) != 0)
        return log_fail(
            -EEXIST,
            "%s:%zu: msisdn: the account %s exists with another IMSI, payment or plan; correct the row, or remove it",
            row->path, row->line, account.msisdn);
    import->counts->present++;
    return 0;
}

int accounts_import(struct ledger *ledger, const char *path, uint64_t now_us, struct import_counts *counts)
{
    struct import import = {.ledger = ledger, .now_us = now_us, .counts = counts};

    names_init(&import.seen, 0);
    int error = sheet_read(path, columns, import_row, &import);
    names_free(&import.seen);
    return error;
}
