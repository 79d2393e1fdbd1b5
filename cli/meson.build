cli_sources = files(
  'command.c',
  'command_table.c',
  'settings.c',
  'summary.c',
  'table.c',
)

tollgate_sources = files(
  'account.c',
  'check.c',
  'console.c',
  'deliver.c',
  'explain.c',
  'ledger.c',
  'main.c',
  'open_flows.c',
  'rate.c',
  'replay.c',
  'report.c',
  'report_page.c',
  'statement.c',
  'status.c',
  'trace.c',
  'up.c',
)

inline_sources = files(
  'bypass.c',
  'inline.c',
  'inline_main.c',
  'metering.c',
)

signalling_sources += files(
  'probe_camel.c',
  'probe_credit.c',
  'probe_enum.c',
  'probe_map.c',
  'signalling_main.c',
)
