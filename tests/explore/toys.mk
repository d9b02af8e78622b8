# The explorer with toy scenarios in place of its own.

$(BUILD)/explore/toys: $(call objects,explore,$(EXPLORE_ENGINE) tests/explore/toys.c) $(EXPLORE_SCRIPT)
	$(Q)$(LINK_explore) $(EXPLORE_LINK)

# The weak-memory check with litmus tests in place of its scenarios.
$(call objects,weak,tests/explore/litmus.c): OBJECT_CFLAGS = $(WEAK_WATCH)
$(BUILD)/weak/litmus: $(call objects,weak,$(WEAK_ENGINE) tests/explore/litmus.c) \
                      $(BUILD)/weak/model.o $(EXPLORE_SCRIPT)
	$(Q)$(LINK_weak) $(EXPLORE_LINK) -lstdc++

TEST_NEEDS += $(addprefix $(BUILD)/,explore/toys explore/hartwood-explore weak/litmus weak/hartwood-weak)
lint/tests/explore/%: LINT_PORT = $(EXPLORE_PORT)
lint/tests/explore/litmus.c: LINT_PORT = $(WEAK_PORT)
