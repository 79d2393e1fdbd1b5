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
};
