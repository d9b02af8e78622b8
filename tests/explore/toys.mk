# The explorer with toy scenarios in place of its own.

$(BUILD)/explore/toys: $(call objects,explore,$(EXPLORE_ENGINE) tests/explore/toys.c)
	$(Q)$(LINK_explore) $^ -o $@

TEST_NEEDS += $(BUILD)/explore/toys $(BUILD)/explore/hartwood-explore
lint/tests/explore/%: LINT_PORT = $(EXPLORE_PORT)
