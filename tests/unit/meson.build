foreach name : ['calls', 'camel', 'common', 'engine', 'findings', 'gy', 'ocs', 'price', 'quota', 'records', 'simulation', 'spool', 'tcap']
  test(name,
    executable('test_' + name, 'test_' + name + '.c', dependencies: [core, cmocka, fuzz_targets], override_options: ['b_lto=false']),
    workdir: meson.project_source_root(),
    timeout: 300)
endforeach

executable('mock_kafka', meson.project_source_root() / 'tests/support/mock_kafka.c',
  dependencies: dependency('rdkafka', include_type: 'system'))
