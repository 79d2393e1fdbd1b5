cli_sources = files(
  'command.c',
  'command_table.c',
  'settings.c',
  'summary.c',
  'table.c',
)

tollgate_sources = files(
  'check.c',
  'explain.c',
  'main.c',
  'replay.c',
)

inline_sources = files(
  'inline_main.c',
)
