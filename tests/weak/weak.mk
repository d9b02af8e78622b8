# The weak-memory check: the explorer and its scenarios, with Relacy's model in place of strong.c.

WEAK_PORT := -Itests/weak/port -iquote tests/weak/hart \
             -include tests/weak/port/weak_builtins.h -DEXPLORE_TARGET=\"weak\"
WEAK_CXXFLAGS := -std=c++17 -g $(filter-out %-prototypes,$(WARNINGS)) -I.

# The code under test. The compiler reports its plain accesses to memory.c, as it would to TSan.
WEAK_WATCH := -fsanitize=thread --param=tsan-instrument-func-entry-exit=0
WEAK_WATCHED := $(CORE_SOURCES) kernel/smp/jobs.c arch/riscv/sbi.c arch/riscv/sv39.c
WEAK_MODEL := $(BUILD)/weak/tests/weak/model.o
WEAK_ENGINE := $(filter-out %/strong.c,$(EXPLORE_ENGINE)) $(wildcard tests/weak/*.c)
WEAK_SOURCES := $(sort $(WEAK_ENGINE) $(WEAK_WATCHED)) $(wildcard tests/weak/scenarios/*.c) \
                $(filter-out %/list.c,$(wildcard tests/explore/scenarios/*.c))

$(eval $(call host_variant,weak,gcc,-O2 -fno-pie -no-pie $(WEAK_PORT) -DHARTWOOD_DEBUG=0,gcc))

$(call objects,weak,$(WEAK_WATCHED)): OBJECT_CFLAGS = $(WEAK_WATCH) -Dkernel_cpu_areas=cpus_areas

$(WEAK_MODEL): tests/weak/model.cc | need-g++ need-relacy
	@mkdir -p $(@D)
	$(Q)g++ $(WEAK_CXXFLAGS) -O2 -fno-pie -MMD -MP -c $< -o $@

$(BUILD)/weak/hartwood-weak: $(call objects,weak,$(WEAK_SOURCES)) $(WEAK_MODEL) $(EXPLORE_SCRIPT)
	$(Q)$(LINK_weak) $(EXPLORE_LINK) -lstdc++

.PHONY: weak
weak: $(BUILD)/weak/hartwood-weak ## check the memory ordering on a model of C11; see docs/exploring.md
	$(Q)set -f; $< $$ARGS

# The model's own test: litmus tests in place of the scenarios.
$(call objects,weak,tests/weak/toys/litmus.c): OBJECT_CFLAGS = $(WEAK_WATCH)
$(BUILD)/weak/litmus: $(call objects,weak,$(WEAK_ENGINE) tests/weak/toys/litmus.c) $(WEAK_MODEL) \
                      $(EXPLORE_SCRIPT)
	$(Q)$(LINK_weak) $(EXPLORE_LINK) -lstdc++

TEST_NEEDS += $(BUILD)/weak/litmus $(BUILD)/weak/hartwood-weak
lint/tests/weak/%: LINT_PORT = $(WEAK_PORT)

lint: lint/tests/weak/model.cc
lint/%.cc: FORCE | need-g++ need-relacy need-clang need-clang-tidy need-clang-format
	$(Q)$(CLANG_FORMAT) --dry-run --Werror $*.cc
	$(Q)g++ $(WEAK_CXXFLAGS) -Werror -fsyntax-only $*.cc
	$(Q)clang++ $(WEAK_CXXFLAGS) -Werror -fsyntax-only $*.cc
	$(Q)report=$$(clang-tidy --quiet $*.cc -- $(WEAK_CXXFLAGS) 2>&1) || { echo "$$report"; exit 1; }
