# The programs that tests/misuse/test_*.py run.

MISUSE_PROGRAMS := break-invariant hard-cases stray-access two-owners

define misuse_programs
$(addprefix $(BUILD)/$1/,$(MISUSE_PROGRAMS)): $(BUILD)/$1/libhartwood-sim.a
	$(Q)$$(LINK_$1) $$(filter %.o,$$^) $$(filter %.a,$$^) -o $$@
$(BUILD)/$1/break-invariant: $(call objects,$1,tests/require.c $(wildcard tests/misuse/break_*.c))
$(BUILD)/$1/hard-cases: $(BUILD)/$1/tests/misuse/hard_cases.o
$(BUILD)/$1/stray-access: $(BUILD)/$1/tests/misuse/stray_access.o
$(BUILD)/$1/two-owners: $(BUILD)/$1/tests/misuse/two_owners.o
endef
$(foreach variant,host debug asan,$(eval $(call misuse_programs,$(variant))))

TEST_NEEDS += $(addprefix $(BUILD)/host/,break-invariant hard-cases two-owners) \
              $(addprefix $(BUILD)/debug/,break-invariant hard-cases stray-access) \
              $(addprefix $(BUILD)/asan/,hard-cases stray-access)
