# The weak-memory check: the explorer and its scenarios, with Relacy's model in place of strong.c.

WEAK_PORT := -Ihost-sim/weak/port -iquote host-sim/weak/hart \
             -include host-sim/weak/port/weak_builtins.h -DEXPLORE_TARGET=\"weak\"
WEAK_CXXFLAGS := -std=c++17 -g $(filter-out %-prototypes,$(WARNINGS)) -I.

# The code under test. The compiler reports its plain accesses to memory.c, as it would to TSan.
WEAK_WATCH := -fsanitize=thread --param=tsan-instrument-func-entry-exit=0
WEAK_WATCHED := $(CORE_SOURCES) kernel/smp/jobs.c arch/riscv/sbi.c arch/riscv/sv39.c
WEAK_ENGINE := $(filter-out %/strong.c,$(EXPLORE_ENGINE)) $(wildcard host-sim/weak/*.c)
WEAK_SOURCES := $(sort $(WEAK_ENGINE) $(WEAK_WATCHED)) $(wildcard host-sim/weak/scenarios/*.c) \
                $(filter-out %/list.c,$(wildcard host-sim/explore/scenarios/*.c))

$(eval $(call host_variant,weak,gcc,-O2 -fno-pie -no-pie $(WEAK_PORT) -DHARTWOOD_DEBUG=0,gcc))

$(call objects,weak,$(WEAK_WATCHED)): OBJECT_CFLAGS = $(WEAK_WATCH) -Dkernel_cpu_areas=cpus_areas

$(BUILD)/weak/model.o: host-sim/weak/model.cc | need-g++ need-relacy
	@mkdir -p $(@D)
	$(Q)g++ $(WEAK_CXXFLAGS) -O2 -fno-pie -MMD -MP -c $< -o $@

$(BUILD)/weak/hartwood-weak: $(call objects,weak,$(WEAK_SOURCES)) $(BUILD)/weak/model.o $(EXPLORE_SCRIPT)
	$(Q)$(LINK_weak) $(EXPLORE_LINK) -lstdc++

.PHONY: weak
weak: $(BUILD)/weak/hartwood-weak ## check the memory ordering on a model of C11; see docs/exploring.md
	$(Q)set -f; $< $$ARGS

lint/host-sim/weak/%: LINT_PORT = $(WEAK_PORT)

lint: lint/host-sim/weak/model.cc
lint/%.cc: FORCE | need-g++ need-relacy need-clang need-clang-tidy need-clang-format
	$(Q)clang-format --dry-run --Werror $*.cc
	$(Q)g++ $(WEAK_CXXFLAGS) -Werror -fsyntax-only $*.cc
	$(Q)clang++ $(WEAK_CXXFLAGS) -Werror -fsyntax-only $*.cc
	$(Q)report=$$(clang-tidy --quiet $*.cc -- $(WEAK_CXXFLAGS) 2>&1) || { echo "$$report"; exit 1; }
