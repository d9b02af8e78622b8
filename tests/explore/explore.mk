# The explorer: mm/ and sync/ as they are, on a port of its own.

EXPLORE_PORT := -Itests/explore/port -DEXPLORE_TARGET=\"explore\"
# Fixed addresses make a replay print what the failure printed.
EXPLORE_FLAGS := -O2 -fno-pie -no-pie $(EXPLORE_PORT)
EXPLORE_SCRIPT := tests/explore/machine.ld
EXPLORE_LINK = $(filter %.o,$^) -Wl,-T,$(EXPLORE_SCRIPT) -o $@
EXPLORE_ENGINE := $(CORE_SOURCES) $(wildcard tests/explore/*.c) host-sim/lib/symbols.c \
                  kernel/lib/options.c
EXPLORE_SOURCES := $(EXPLORE_ENGINE) $(wildcard tests/explore/scenarios/*.c)

$(eval $(call host_variant,explore,gcc,$(EXPLORE_FLAGS) -DHARTWOOD_DEBUG=0 -DHARTWOOD_ASSERTS=1,gcc))
$(eval $(call host_variant,explore-debug,gcc,$(EXPLORE_FLAGS) -DHARTWOOD_DEBUG=1,gcc))

$(BUILD)/explore/hartwood-explore: $(call objects,explore,$(EXPLORE_SOURCES))
$(BUILD)/explore-debug/hartwood-explore: $(call objects,explore-debug,$(EXPLORE_SOURCES))
$(BUILD)/explore/hartwood-explore $(BUILD)/explore-debug/hartwood-explore: $(EXPLORE_SCRIPT)
	$(Q)$(LINK_explore) $(EXPLORE_LINK)

.PHONY: explore
explore: $(BUILD)/explore$(if $(filter 1,$(DEBUG)),-debug)/hartwood-explore ## run mm/ under many schedules; see docs/exploring.md
	$(Q)set -f; $< $$ARGS

# The explorer's own test: toy scenarios in place of the real ones.
$(BUILD)/explore/toys: $(call objects,explore,$(EXPLORE_ENGINE) tests/explore/toys/toys.c) $(EXPLORE_SCRIPT)
	$(Q)$(LINK_explore) $(EXPLORE_LINK)

TEST_NEEDS += $(BUILD)/explore/toys $(BUILD)/explore/hartwood-explore
lint/tests/explore/%: LINT_PORT = $(EXPLORE_PORT)
