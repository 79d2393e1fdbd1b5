#include "cli/command.h"

#define ANY SIZE_MAX

const struct command commands[COMMAND_COUNT] = {
    [COMMAND_replay] = {"replay", "CAPTURE...", 1, ANY,
                        OPTION(OUTPUT) | OPTION(SUMMARY) | OPTION(SUBSCRIBERS) | OPTION(WORKERS) | OPTION(FILTER) |
                            OPTION(DELIVER) | OPTION(KAFKA) | OPTION(JSON),
                        "Meter capture files", "replay gi.pcap.gz -o records.jsonl"},
    [COMMAND_inline] = {"inline", "", 0, 0,
                        OPTION(ACCESS) | OPTION(NETWORK) | OPTION(OUTPUT) | OPTION(SUMMARY) | OPTION(WORKERS) |
                            OPTION(KAFKA),
                        "Forward and meter a live link",
                        "inline --access eth1 --network eth2 --state-dir /var/lib/tollgate"},
    [COMMAND_check] = {"check", "[FILE]", 0, 1, OPTION(JSON), "Check a configuration and warn of risky rules",
                       "check -c tollgate.yaml"},
    [COMMAND_explain] = {"explain", "URL | CAPTURE...", 1, ANY,
                         OPTION(FLOW) | OPTION(SUBSCRIBERS) | OPTION(SERVER) | OPTION(RESOLVED) | OPTION(MODULE) |
                             OPTION(APN) | OPTION(QOS) | OPTION(RAT) | OPTION(PLMN) | OPTION(JSON),
                         "Show which rule a URL or a flow matches, and why not the earlier ones",
                         "explain -c tollgate.yaml http://portal.example.com/ --server 198.51.100.10"},
    [COMMAND_deliver] = {"deliver", "[RECORDS...]", 0, ANY, OPTION(KAFKA),
                         "Send what is left in the spools, or these record files, to the files or Kafka",
                         "deliver -c tollgate.yaml"},
    [COMMAND_rate] = {"rate", "[RECORDS...]", 0, ANY,
                      OPTION(KAFKA) | OPTION(TOPIC) | OPTION(DRAIN) | OPTION(REJECTS) | OPTION(JSON),
                      "Price records and post them to the ledger", "rate -c tollgate.yaml records.jsonl"},
    [COMMAND_report] = {"report", "[RECORDS...]", 0, ANY, OPTION(BY) | OPTION(CSV) | OPTION(JSON),
                        "Total records by subscriber, service, application or hour",
                        "report records.jsonl --by service"},
    [COMMAND_account_add] = {"account add", "MSISDN", 1, 1,
                             OPTION(IMSI) | OPTION(PAYMENT) | OPTION(BALANCE) | OPTION(PLAN) | OPTION(JSON),
                             "Create an account", "account add 447700900005 --imsi 001010000000005 --balance 10.00"},
    [COMMAND_account_show] = {"account show", "MSISDN", 1, 1, OPTION(JSON), "Show an account's balance and bundles",
                              "account show 447700900001"},
    [COMMAND_account_list] = {"account list", "", 0, 0, OPTION(CSV) | OPTION(JSON), "List the accounts",
                              "account list --csv"},
    [COMMAND_account_topup] = {"account topup", "MSISDN [AMOUNT]", 1, 2,
                               OPTION(REFERENCE) | OPTION(REF) | OPTION(BUNDLE) | OPTION(FROM) | OPTION(JSON),
                               "Add money or a bundle to an account",
                               "account topup 447700900002 5.00 --reference voucher-1234"},
    [COMMAND_account_import] = {"account import", "FILE", 1, 1, OPTION(JSON), "Create accounts from CSV, all or none",
                                "account import accounts.csv"},
    [COMMAND_account_statement] = {"account statement", "MSISDN", 1, 1,
                                   OPTION(FROM) | OPTION(UNTIL) | OPTION(CSV) | OPTION(JSON),
                                   "List an account's journal", "account statement 447700900001 --from 2026-01-01"},
};
