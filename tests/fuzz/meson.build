fuzz_targets = declare_dependency(dependencies: core,
  link_with: static_library('targets', 'files.c', 'signalling.c', 'traffic.c', dependencies: core))

if get_option('fuzz')
  foreach name : ['capture', 'packets', 'http', 'tls', 'quic', 'wsp', 'mms', 'rtsp', 'dns', 'radius', 'cops', 'vector', 'tcap',
      'link', 'spool', 'records']
    executable('fuzz_' + name, 'entry.c', c_args: '-DTARGET=fuzz_' + name, link_args: '-fsanitize=fuzzer', dependencies: fuzz_targets)
  endforeach
endif
