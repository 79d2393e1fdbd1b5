/* The table of commands and options, and the parser that reads a command line by it. */
#pragma once

#include "common/config.h"

enum exit_status {
    EXIT_DONE,
    EXIT_FAILED,
    EXIT_USAGE,
};

/* id, long name, letter, value, what it does */
#define OPTIONS(X)                                                                                          \
    X(OUTPUT, "output", 'o', "FILE", "write the records as JSON Lines, or the page, here")                  \
    X(SUMMARY, "summary", 0, "FILE", "write the totals here as JSON")                                       \
    X(SUBSCRIBERS, "subscribers", 0, "CIDR", "addresses on the subscriber's side; may be repeated")         \
    X(WORKERS, "workers", 0, "N", "threads that count (default 1)")                                         \
    X(FILTER, "filter", 0, "EXPRESSION", "take only frames that match this tcpdump expression")             \
    X(DELIVER, "deliver", 0, NULL, "send the records through the spool to the configured files or Kafka")   \
    X(KAFKA, "kafka", 0, "BROKERS", "use Kafka at these HOST:PORT, whatever the configuration says")        \
    X(ACCESS, "access", 0, "PORT", "toward the subscribers: an interface, a PCI address or a DPDK device")  \
    X(NETWORK, "network", 0, "PORT", "toward the Internet")                                                 \
    X(FLOW, "flow", 0, "TEXT", "only flows with this record id, MSISDN, IMSI, address, port or host")       \
    X(SERVER, "server", 0, "ADDRESS", "the address that the URL is fetched from")                           \
    X(RESOLVED, "resolved", 0, NULL, "a trusted resolver gave that address")                                \
    X(MODULE, "module", 0, "NAME", "the module, if the URL's scheme does not tell")                         \
    X(APN, "apn", 0, "NAME", "the bearer's APN")                                                            \
    X(QOS, "qos", 0, "PROFILE", "the bearer's QoS")                                                         \
    X(RAT, "rat", 0, "TYPE", "the radio access type, such as eutran")                                       \
    X(PLMN, "serving-plmn", 0, "MCCMNC", "the serving network")                                             \
    X(REJECTS, "rejects", 0, "FILE", "add the records that cannot be rated to this file")                   \
    X(TOPIC, "topic", 0, "NAME", "read this Kafka topic in place of the configured ones")                   \
    X(DRAIN, "drain", 0, NULL, "stop at the end of the Kafka topics")                                       \
    X(BY, "by", 0, "WHAT", "subscriber (default), service, app or hour")                                    \
    X(UNMATCHED, "unmatched", 0, NULL, "list the calls and media records that rate could not join")         \
    X(IMSI, "imsi", 0, "DIGITS", "the SIM's IMSI")                                                          \
    X(PAYMENT, "payment", 0, "KIND", "prepaid (default) or postpaid")                                       \
    X(BALANCE, "balance", 0, "AMOUNT", "the opening balance")                                               \
    X(PLAN, "plan", 0, "NAME", "a price plan that tariffs can name")                                        \
    X(REFERENCE, "reference", 0, "TEXT", "names this top-up, so that a retry pays once; made up if absent") \
    X(REF, "ref", 0, "TEXT", "short for --reference")                                                       \
    X(BUNDLE, "bundle", 0, "NAME", "buy this bundle in place of adding money")                              \
    X(FROM, "from", 0, "DATE", "starting then, in the time zone of the tariffs")                            \
    X(UNTIL, "until", 0, "DATE", "up to but not including then")                                            \
    X(RATING_GROUP, "rating-group", 0, "N", "ask for this one, not that of the last rule")                  \
    X(IDENTITY, "identity", 0, "NAME", "connect under this Diameter name, not probe- and control's")        \
    X(TARIFF, "tariff", 0, "LIST", "prices a minute, before or @ a time after the answer (1.00)")           \
    X(CURRENCY, "currency", 0, "CODE", "of those prices (the ledger's)")                                    \
    X(DURATION, "duration", 0, "TIME", "hang up after this long (60s)")                                     \
    X(CAP, "cap", 0, "N", "the version of CAP (2)")                                                         \
    X(SWITCH, "switch", 0, "NUMBER", "the switch's own number")                                             \
    X(HTML, "html", 0, NULL, "print one web page with charts, which needs no other file")                   \
    X(CSV, "csv", 0, NULL, "print CSV")                                                                     \
    X(CONFIG, "config", 'c', "FILE", "the configuration")                                                   \
    X(STATE_DIR, "state-dir", 0, "DIR", "where the spool, records and ledger live")                         \
    X(POSTGRES, "postgres", 0, "URL", "keep the ledger in this PostgreSQL database")                        \
    X(LOG_FORMAT, "log-format", 0, "KIND", "text (default) or json")                                        \
    X(JSON, "json", 0, NULL, "print JSON")                                                                  \
    X(HELP, "help", 'h', NULL, "show this help")                                                            \
    X(VERSION, "version", 0, NULL, "show the version")

enum option_id {
#define X(id, name, letter, value, help) OPTION_##id,
    OPTIONS(X)
#undef X
    OPTION_COUNT
};

#define OPTION(id) ((uint64_t)1 << OPTION_##id)

#define COMMON_OPTIONS (OPTION(CONFIG) | OPTION(STATE_DIR) | OPTION(POSTGRES) | OPTION(LOG_FORMAT) | OPTION(HELP))

struct option_info {
    const char *name;
    char letter;
    const char *value, *help;
};

extern const struct option_info option_infos[OPTION_COUNT];

struct command {
    const char *name; /* one word or two */
    const char *operands;
    size_t operands_min, operands_max;
    uint64_t options; /* besides those that all take */
    const char *summary;
    const char *example;
};

/* By the executable that runs them. */
/* clang-format off */
#define OWN_COMMANDS(X) \
    X(replay) X(up) X(status) X(check) X(explain) X(deliver) X(rate) X(report) X(account_add) X(account_show) \
    X(account_list) X(account_topup) X(account_import) X(account_statement) X(ledger_move) X(console) X(trace)
#define PORT_COMMANDS(X) X(inline) X(bypass_remove)
#define SIGNALLING_COMMANDS(X) X(control) X(ocs) X(probe_credit) X(probe_enum) X(probe_sri) X(probe_ati) X(probe_camel)
#define COMMANDS(X) PORT_COMMANDS(X) OWN_COMMANDS(X) SIGNALLING_COMMANDS(X)
/* clang-format on */

enum command_id {
#define X(name) COMMAND_##name,
    COMMANDS(X)
#undef X
    COMMAND_COUNT
};

extern const struct command commands[COMMAND_COUNT];

static inline bool command_takes(const struct command *command, size_t option)
{
    return (command->options | COMMON_OPTIONS) >> option & 1;
}

static inline bool command_needs_ports(enum command_id command)
{
    return command == COMMAND_inline || command == COMMAND_bypass_remove;
}

struct arguments {
    enum command_id command;
    const char *values[OPTION_COUNT]; /* NULL when absent, and "" for an option that takes none */
    struct string_list subscribers;
    char **operands;
    size_t operand_count;
    char **argv;
};

/* Ends the process after printing help, the version or a usage error. */
void command_parse(int argc, char **argv, struct arguments *arguments);
/* Reports wrong usage, points to the help, and returns EXIT_USAGE. */
int command_misuse(const struct arguments *arguments, const char *format, ...) PRINTF_LIKE(2);
