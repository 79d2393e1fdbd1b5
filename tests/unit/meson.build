foreach name : ['common', 'engine', 'records', 'spool']
  test(name,
    executable('test_' + name, 'test_' + name + '.c', dependencies: [core, cmocka], override_options: ['b_lto=false']),
    workdir: meson.project_source_root(),
    timeout: 300)
endforeach
