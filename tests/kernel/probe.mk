# The kernel's RAM probe, on the host against a fake bus.

$(BUILD)/asan/probe-test: $(call objects,asan,tests/kernel/probe/fake_bus.c kernel/discover/probe.c \
                            kernel/discover/memmap.c kernel/lib/summary.c) $(BUILD)/asan/libhartwood-sim.a
	$(Q)$(LINK_asan) $^ -o $@

TEST_NEEDS += $(BUILD)/asan/probe-test
