# The benchmarks always use the normal build, whatever DEBUG says. kernel/kernel.mk links its part.

BENCH_SOURCES := $(filter-out tests/bench/kernel.c,$(wildcard tests/bench/*.c)) \
                 host-sim/cli/machine.c tests/suite/model.c \
                 $(TRACE_READER_SOURCES)

$(BUILD)/host/hartwood-bench: $(call objects,host,$(BENCH_SOURCES)) $(BUILD)/host/libhartwood-sim.a
	$(Q)$(LINK_host) $^ -ldl -o $@

BENCH_NEEDS := $(addprefix need-,tcmalloc mimalloc jemalloc gnuplot xz qemu python)
TEST_NEEDS += $(BUILD)/host/hartwood-bench $(BENCH_NEEDS)
KERNEL_LINT += tests/bench/kernel.c

# bench.py finds these in its environment, so neither make nor a shell interprets them.
$(foreach name,TABLE ROW ROUNDS CSV,$(if $(value $(name)),\
    $(eval override $(name) := $$(value $(name)))$(eval export $(name))))

.PHONY: bench bench-docs
bench bench-docs: $(BUILD)/host/hartwood-bench | $(BENCH_NEEDS)
ifneq ($(if $(TABLE),$(findstring instructions,$(TABLE))$(findstring throughput,$(TABLE)),all),)
bench bench-docs: $(BUILD)/kernel/Image
endif

bench: ## measure against other allocators; TABLE= and ROW= pick a part, CSV=FILE saves it
	$(Q)CROSS=$(CROSS) $(PYTHON) -B tests/bench/bench.py $(BUILD)

bench-docs: ## measure, and put the figures and charts into docs/performance.md; TABLE= picks some
	$(Q)CROSS=$(CROSS) $(PYTHON) -B tests/bench/bench.py $(BUILD) --docs
