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
  'deliver.c',
  'explain.c',
  'ledger.c',
  'main.c',
  'rate.c',
  'replay.c',
  'report.c',
  'statement.c',
  'status.c',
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
