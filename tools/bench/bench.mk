# The benchmarks always use the normal build, whatever DEBUG says. kernel/kernel.mk links its part.

BENCH_SOURCES := $(filter-out tools/bench/kernel.c,$(wildcard tools/bench/*.c)) \
                 host-sim/cli/machine.c tests/suite/model.c \
                 $(TRACE_READER_SOURCES)

$(BUILD)/host/hartwood-bench: $(call objects,host,$(BENCH_SOURCES)) $(BUILD)/host/libhartwood-sim.a
	$(Q)$(LINK_host) $^ -ldl -o $@

# The same library, with a port that times how long interrupts stay off.
$(eval $(call host_variant,irq-timed,gcc,-O2 -Itools/bench/interrupts -DHARTWOOD_DEBUG=0,gcc))
IRQ_BENCH_SOURCES := $(patsubst %,tools/bench/%.c,interrupts/main command contest machines workloads) \
                     host-sim/cli/machine.c
$(BUILD)/irq-timed/hartwood-bench: $(call objects,irq-timed,$(IRQ_BENCH_SOURCES)) \
                                   $(BUILD)/irq-timed/libhartwood-sim.a
	$(Q)$(LINK_irq-timed) $^ -ldl -o $@
lint/tools/bench/interrupts/%: LINT_PORT = -Itools/bench/interrupts

BENCH_NEEDS := $(addprefix need-,tcmalloc mimalloc jemalloc gnuplot xz cross qemu python)
TEST_NEEDS += $(BUILD)/host/hartwood-bench $(BUILD)/irq-timed/hartwood-bench $(BENCH_NEEDS)
KERNEL_LINT += tools/bench/kernel.c $(wildcard tools/bench/bare/*.c)

.PHONY: bench bench-docs
bench bench-docs: $(BUILD)/host/hartwood-bench | $(BENCH_NEEDS)
# $(call for_tables,NAMES,FILE): the file, if one of those tables is to be measured.
for_tables = $(if $(if $(TABLE),$(strip $(foreach name,$1,$(findstring $(name),$(TABLE)))),all),$2)
bench bench-docs: $(call for_tables,instructions throughput,$(BUILD)/kernel/Image) \
                  $(call for_tables,pressure interrupts,$(BUILD)/irq-timed/hartwood-bench)

bench: ## measure against other allocators; TABLE= and ROW= pick a part, CSV=FILE saves it
	$(Q)CROSS=$(CROSS) $(PYTHON) -B tools/bench/bench.py $(BUILD)

bench-docs: ## measure, and put the figures and charts into docs/performance.md; TABLE= picks some
	$(Q)CROSS=$(CROSS) $(PYTHON) -B tools/bench/bench.py $(BUILD) --docs
