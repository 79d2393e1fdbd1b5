sources += files(
  'credit.c',
  'diameter/settings.c',
  'link/link.c',
  'radius/accounting.c',
  'radius/sessions.c',
  'radius/subscribers.c',
)

signalling_sources += files(
  'diameter/answer.c',
  'diameter/avp.c',
  'diameter/guard.c',
  'diameter/node.c',
  'diameter/peers.c',
  'diameter/request.c',
  'diameter/units.c',
)
