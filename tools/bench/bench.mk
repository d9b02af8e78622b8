# The benchmarks always use the normal build, whatever DEBUG says. kernel/kernel.mk links its part.

PLAYER_SOURCES := $(TRACE_READER_SOURCES) kernel/lib/latency.c \
                  $(patsubst %,host-sim/replay/%.c,cursor frame map player warm)
BENCH_SOURCES := $(filter-out tools/bench/kernel.c,$(wildcard tools/bench/*.c)) \
                 host-sim/cli/machine.c tests/suite/model.c \
                 $(PLAYER_SOURCES)

$(BUILD)/host/hartwood-bench: $(call objects,host,$(BENCH_SOURCES)) $(BUILD)/host/libhartwood-sim.a
	$(Q)$(LINK_host) $^ -ldl -o $@

BENCH_NEEDS := $(addprefix need-,tcmalloc mimalloc jemalloc gnuplot xz cross qemu python)
TEST_NEEDS += $(BUILD)/host/hartwood-bench $(BENCH_NEEDS)
KERNEL_LINT += tools/bench/kernel.c $(wildcard tools/bench/bare/*.c)

.PHONY: bench bench-docs
bench bench-docs: $(BUILD)/host/hartwood-bench | $(BENCH_NEEDS)
# $(call for_tables,NAMES,FILE): the file, if one of those tables is to be measured.
for_tables = $(if $(if $(TABLE),$(strip $(foreach name,$1,$(findstring $(name),$(TABLE)))),all),$2)
bench bench-docs: $(call for_tables,instructions throughput,$(BUILD)/kernel/Image) \
                  $(call for_tables,pressure interrupts,$(BUILD)/latency/latency)

bench: ## measure against other allocators; TABLE= and ROW= pick a part, CSV=FILE saves it
	$(Q)CROSS=$(CROSS) $(PYTHON) -B tools/bench/bench.py $(BUILD)

bench-docs: ## measure, and put the figures and charts into docs/performance.md; TABLE= picks some
	$(Q)CROSS=$(CROSS) $(PYTHON) -B tools/bench/bench.py $(BUILD) --docs
