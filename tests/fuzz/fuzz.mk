# libFuzzer, under ASan and UBSan. Each C file here is a target: `make fuzz-tree` runs tree.c alone.

FUZZ_TARGETS := $(basename $(notdir $(wildcard tests/fuzz/*.c)))
FUZZ_VARIANT := $(if $(filter 1,$(DEBUG)),fuzz-debug,fuzz)
FUZZ_FOLDER  := $(BUILD)/$(FUZZ_VARIANT)
FUZZ_TREES   := $(patsubst tests/discovery/trees/%.dts,$(FUZZ_FOLDER)/seeds/tree/%.dtb,\
                  $(wildcard tests/discovery/trees/*.dts))

# Only the checking build tells ASan which of the allocator's bytes are live.
FUZZ_FLAGS := -O1 -fsanitize=fuzzer-no-link $(if $(filter 1,$(DEBUG)),\
                $(CHECKED) $(ASAN),$(NORMAL) -DHARTWOOD_ASSERTS=1 $(filter-out -DSIM_ASAN,$(ASAN)))
$(eval $(call host_variant,$(FUZZ_VARIANT),clang,$(FUZZ_FLAGS),clang clang-runtime))

# The search should follow the code under test, not the checks.
$(FUZZ_FOLDER)/tests/%.o: OBJECT_CFLAGS := -fno-sanitize=fuzzer-no-link
# Tracing comparisons finds a parser's magic words. The allocator has none, and is faster without.
$(FUZZ_FOLDER)/mm/%.o $(FUZZ_FOLDER)/sync/%.o: OBJECT_CFLAGS := \
    -fno-sanitize=fuzzer-no-link -fsanitize-coverage=inline-8bit-counters,pc-table

fuzz_with = $(FUZZ_FOLDER)/tests/fuzz/$1: $(call objects,$(FUZZ_VARIANT),$2)
$(eval $(call fuzz_with,tree,$(DISCOVERY_SOURCES)))
$(eval $(call fuzz_with,uefi,$(DISCOVERY_SOURCES)))
$(eval $(call fuzz_with,pages,tests/suite/model.c tests/suite/scan.c))
$(eval $(call fuzz_with,objects,tests/suite/scan.c))
$(eval $(call fuzz_with,monitor,\
    $(wildcard kernel/monitor/*.c) kernel/lib/summary.c $(addprefix host-sim/cli/,machine.c areas.c)))
$(eval $(call fuzz_with,trace_line,host-sim/replay/parse.c host-sim/replay/fields.c))
$(eval $(call fuzz_with,trace,$(filter-out %/unpack.c,$(TRACE_READER_SOURCES))))
$(FUZZ_FOLDER)/tests/fuzz/trace: FUZZ_LINK_FLAGS := -Wl,--wrap=replay_fail,--wrap=replay_warn

FUZZ_PROGRAMS := $(FUZZ_TARGETS:%=$(FUZZ_FOLDER)/tests/fuzz/%)
$(FUZZ_PROGRAMS): %: %.o $(FUZZ_FOLDER)/tests/require.o $(FUZZ_FOLDER)/libhartwood-sim.a
	$(Q)$(LINK_$(FUZZ_VARIANT)) -fsanitize=fuzzer $(FUZZ_LINK_FLAGS) \
		$(filter %.o,$^) $(filter %.a,$^) -o $@

$(FUZZ_FOLDER)/seeds/tree/%.dtb: tests/discovery/trees/%.dts | need-dtc
	@mkdir -p $(@D)
	$(Q)dtc -qq -O dtb -o $@ $<

.PHONY: fuzz $(FUZZ_TARGETS:%=fuzz-%)
fuzz: $(FUZZ_TARGETS:%=fuzz-%) ## fuzz each parser and the allocator for FUZZ_SECONDS=10

$(FUZZ_TARGETS:%=fuzz-%): fuzz-%: $(FUZZ_FOLDER)/tests/fuzz/% $(FUZZ_TREES) | need-llvm
	$(Q)tests/fuzz/run.sh $(FUZZ_FOLDER) $* $(FUZZ_FOLDER)/runs/$* "$${FUZZ_SECONDS-10}"

# The tests run the normal build, whatever DEBUG says.
.PHONY: fuzz-programs
ifeq ($(DEBUG),1)
fuzz-programs: ; $(Q)$(MAKE) DEBUG=0 $@
else
fuzz-programs: $(FUZZ_PROGRAMS) $(FUZZ_TREES) | need-llvm
endif
TEST_NEEDS += fuzz-programs
