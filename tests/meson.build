subdir('fuzz')
if cmocka.found()
  subdir('unit')
endif

# For the benchmarks.
executable('credit_load', 'support/credit_load.c', dependencies: core, override_options: ['b_lto=false'])
if dpdk.found()
  executable('link_load', 'support/link_load.c', '../dataplane/dpdk/interrupts.c', dependencies: [core, dpdk],
    override_options: ['b_lto=false'])
endif
if has_stacks
  executable('null_ocs', 'support/null_ocs.c', include_directories: root, dependencies: stacks)
endif
