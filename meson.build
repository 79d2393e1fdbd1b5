project('tollgate', 'c',
  version: '0.1.0',
  license: 'GPL-3.0-or-later',
  meson_version: '>=1.0',
  default_options: ['c_std=gnu11', 'warning_level=2', 'werror=true', 'optimization=2', 'debug=true', 'b_lto=true'])

cc = meson.get_compiler('c')
# Hidden, or a function of ours would replace a library's of the same name, as url_port() would Sofia-SIP's.
add_project_arguments('-fvisibility=hidden', '-D_GNU_SOURCE', '-Wconversion', '-Wshadow', '-Wmissing-prototypes',
  '-DTOLLGATE_VERSION="@0@"'.format(meson.project_version()), language: 'c')
root = include_directories('.')

libraries = [cc.find_library('csv'), cc.find_library('resolv'), dependency('threads')]
foreach name : ['jansson', 'libgcrypt', 'libhs', 'libmicrohttpd', 'libndpi', 'libpcap', 'libpq', 'libzstd', 'rdkafka', 'sqlite3', 'yaml-0.1', 'zlib']
  libraries += dependency(name, include_type: 'system')
endforeach

sources = []
signalling_sources = []
embed = files('common/embed')
subdir('common')
subdir('classifiers')
subdir('cdr')
subdir('sig')
subdir('dataplane')
subdir('control')
assets = ['docs/openapi.json']
foreach name : ['api.js', 'chart.js', 'console.css', 'icon.svg', 'index.html', 'main.js', 'overview.js', 'parts.js',
    'reconciliation.js', 'subscriber.js']
  assets += 'control/console/assets' / name
endforeach
sources += custom_target('console assets', input: assets, output: 'console_assets.c', capture: true,
  command: [embed, 'console_assets', '@INPUT@'])
core = declare_dependency(
  sources: get_option('b_sanitize') == 'thread' ? files('tests/support/c11_threads.c') : [],
  link_with: static_library('core', sources, include_directories: root, dependencies: libraries),
  include_directories: root,
  dependencies: libraries)

subdir('cli')
tollgate = executable('tollgate', cli_sources, tollgate_sources, dependencies: core, install: true)

manual = executable('manual', 'cli/manual_main.c', 'cli/command_table.c', include_directories: root)
custom_target('man pages', output: 'man1', command: [manual, '@OUTPUT@'], install: true, install_dir: get_option('mandir'))
completion = custom_target('completion', output: 'tollgate.bash', command: manual, capture: true, build_by_default: true)
meson.add_install_script('sh', '-c', 'install -D -m 644 "$0" "$MESON_INSTALL_DESTDIR_PREFIX/$1"', completion,
  get_option('datadir') / 'bash-completion/completions/tollgate')
install_subdir('examples', install_dir: get_option('datadir') / 'tollgate')
install_subdir('docs', install_dir: get_option('datadir') / 'doc/tollgate', strip_directory: true)

dpdk = dependency('libdpdk', required: get_option('inline'), include_type: 'system')
bpf = dependency('libbpf', required: get_option('inline'), include_type: 'system')
clang = find_program('clang', required: get_option('inline'))
if dpdk.found() and bpf.found() and clang.found()
  multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: false).stdout().strip()
  program = custom_target('bypass program', input: 'dataplane/bpf/program.c', output: 'bypass.bpf', depfile: 'bypass.d',
    command: [clang, '-target', 'bpf', '-O2', '-g', '-Wall', '-Wextra', '-Wconversion', '-Werror', '-MD', '-MF', '@DEPFILE@',
      '-fdebug-prefix-map=@0@=.'.format(meson.project_source_root()), '-I', meson.project_source_root(),
      '-isystem', '/usr/include' / multiarch, '-c', '@INPUT@', '-o', '@OUTPUT@'])
  embedded = custom_target('embedded bypass program', input: program, output: 'bypass_program.c', capture: true,
    command: [embed, 'bypass_program', '@INPUT@'])
  executable('tollgate-inline', cli_sources, inline_sources, dpdk_sources, embedded, dependencies: [core, dpdk, bpf], install: true)
endif

stacks = [cc.find_library('fdcore', required: get_option('signalling')),
  cc.find_library('fdproto', required: get_option('signalling')),
  ]
foreach name : ['gnutls', 'libcares', 'libosmo-sigtran', 'libosmocore', 'talloc', 'opencore-amrnb', 'sndfile', 'sofia-sip-ua', 'soxr', 'vo-amrwbenc']
  stacks += dependency(name, required: get_option('signalling'), include_type: 'system')
endforeach
has_stacks = true
foreach stack : stacks
  has_stacks = has_stacks and stack.found()
endforeach
if has_stacks
  executable('tollgate-signalling', cli_sources, signalling_sources, dependencies: [core, stacks], install: true)
endif

cmocka = dependency('cmocka', required: get_option('tests'))
if not get_option('tests').disabled() or get_option('fuzz')
  subdir('tests')
endif
