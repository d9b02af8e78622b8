# Parts of the kernel on the host, against hardware that QEMU cannot be.

$(BUILD)/host/probe-test: $(call objects,host,tests/kernel/host/fake_bus.c kernel/lib/summary.c \
                            kernel/discover/probe.c kernel/discover/memmap.c) \
                          $(BUILD)/host/libhartwood-sim.a
	$(Q)$(LINK_host) $^ -o $@

$(BUILD)/asan/tables-test: $(call objects,asan,tests/kernel/host/tables.c tests/require.c \
                             $(patsubst %,arch/riscv/%.c,layout sv39 thead window))
	$(Q)$(LINK_asan) $^ -o $@

TEST_NEEDS += $(BUILD)/host/probe-test $(BUILD)/asan/tables-test
