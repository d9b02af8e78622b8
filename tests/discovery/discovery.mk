DISCOVERY_SOURCES := $(wildcard kernel/discover/*.c) kernel/lib/summary.c
DISCOVERY_TESTS := $(addprefix $(BUILD)/asan/tests/discovery/,inspect against_libfdt)

$(DISCOVERY_TESTS): %: %.o $(call objects,asan,$(DISCOVERY_SOURCES)) $(BUILD)/asan/libhartwood-sim.a
	$(Q)$(LINK_asan) $^ $(DISCOVERY_LIBS) -o $@

$(BUILD)/asan/tests/discovery/against_libfdt: DISCOVERY_LIBS := -lfdt
$(BUILD)/asan/tests/discovery/against_libfdt.o lint/tests/discovery/against_libfdt.c: | need-libfdt

TEST_NEEDS += $(DISCOVERY_TESTS) need-dtc
