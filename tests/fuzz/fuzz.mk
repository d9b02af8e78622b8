# libFuzzer, under ASan and UBSan. Each C file here is a target: `make fuzz-tree` runs tree.c alone.

FUZZ_SECONDS ?= 10
FUZZ_TARGETS := $(basename $(notdir $(wildcard tests/fuzz/*.c)))
FUZZ_PROGRAMS := $(FUZZ_TARGETS:%=$(BUILD)/fuzz/tests/fuzz/%)
FUZZ_TREES := $(patsubst tests/discovery/trees/%.dts,$(BUILD)/fuzz/seeds/tree/%.dtb,\
                $(wildcard tests/discovery/trees/*.dts))

FUZZ_SANITIZERS := $(ASAN) -fsanitize=fuzzer-no-link
$(eval $(call host_variant,fuzz,clang,-O1 $(CHECKED) $(FUZZ_SANITIZERS),clang clang-runtime))

fuzz_with = $(BUILD)/fuzz/tests/fuzz/$1: $(call objects,fuzz,$2)
$(eval $(call fuzz_with,tree,$(DISCOVERY_SOURCES)))
$(eval $(call fuzz_with,uefi,$(DISCOVERY_SOURCES)))
$(eval $(call fuzz_with,trace_line,host-sim/replay/parse.c))
$(eval $(call fuzz_with,trace,\
    $(patsubst %,host-sim/replay/%.c,console input live match parse spool trace)))
$(BUILD)/fuzz/tests/fuzz/trace: FUZZ_LINK_FLAGS := -Wl,--wrap=replay_fail,--wrap=replay_warn
$(eval $(call fuzz_with,monitor,$(wildcard kernel/monitor/*.c) kernel/lib/report.c \
                                host-sim/cli/machine.c))

$(FUZZ_PROGRAMS): %: %.o $(BUILD)/fuzz/libhartwood-sim.a
	$(Q)$(LINK_fuzz) -fsanitize=fuzzer $(FUZZ_LINK_FLAGS) $(filter %.o,$^) $(filter %.a,$^) -o $@

$(BUILD)/fuzz/seeds/tree/%.dtb: tests/discovery/trees/%.dts | need-dtc
	@mkdir -p $(@D)
	$(Q)dtc -qq -O dtb -o $@ $<

.PHONY: fuzz $(FUZZ_TARGETS:%=fuzz-%)
fuzz: $(FUZZ_TARGETS:%=fuzz-%) ## fuzz each parser and the allocator for FUZZ_SECONDS=10

$(FUZZ_TARGETS:%=fuzz-%): fuzz-%: $(BUILD)/fuzz/tests/fuzz/% $(FUZZ_TREES) | need-llvm
	$(Q)tests/fuzz/run.sh $(BUILD) $* $(BUILD)/fuzz/runs/$* '$(FUZZ_SECONDS)'

TEST_NEEDS += $(FUZZ_PROGRAMS) $(FUZZ_TREES) need-llvm
