sources += files(
  'radius/accounting.c',
)
