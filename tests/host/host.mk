# The suite under the sanitizers. ARGS adds options to each run.

TSAN_PROGRAMS := $(foreach compiler,gcc clang,\
                   $(addprefix $(BUILD)/tsan-$(compiler)/,hartwood-sim odd-nodes added-memory adapting))
SANITIZE = exec $(PYTHON) -B tests/host/sanitize.py $(BUILD)

# $(call suite_program,VARIANT,NAME,SOURCE): the suite with another main function.
define suite_program
$(BUILD)/$1/$2: $(call objects,$1,$3 host-sim/cli/machine.c kernel/lib/latency.c kernel/lib/summary.c \
                  $(wildcard tests/suite/*.c tests/stress/*.c)) $(BUILD)/$1/libhartwood-sim.a
	$(Q)$$(LINK_$1) $$^ -o $$@
endef
$(foreach variant,host tsan-gcc tsan-clang,\
    $(eval $(call suite_program,$(variant),odd-nodes,tests/host/odd_nodes.c)))
$(eval $(call suite_program,host,runner-cases,tests/host/runner_cases.c))

# $(call own_program,VARIANT,NAME,SOURCES): a program on the library alone.
define own_program
$(BUILD)/$1/$2: $(call objects,$1,$3) $(BUILD)/$1/libhartwood-sim.a
	$(Q)$$(LINK_$1) $$^ -o $$@
TEST_NEEDS += $(BUILD)/$1/$2
endef
$(foreach variant,host debug tsan-gcc tsan-clang,\
    $(eval $(call own_program,$(variant),added-memory,tests/host/added_memory.c tests/host/own_machine.c)))
$(foreach variant,host debug,\
    $(eval $(call own_program,$(variant),low-memory,tests/host/low_memory.c tests/host/own_machine.c)))
$(foreach variant,host tsan-gcc tsan-clang,\
    $(eval $(call own_program,$(variant),adapting,tests/host/adapting.c tests/host/own_machine.c)))
$(foreach variant,host debug,\
    $(eval $(call own_program,$(variant),lending,tests/host/lending.c tests/host/own_machine.c)))
$(foreach variant,host debug tsan-gcc tsan-clang,\
    $(eval $(call own_program,$(variant),sleeping-hooks,tests/host/sleeping_hooks.c tests/host/own_machine.c)))
$(eval $(call own_program,host,hooks-example,docs/examples/hooks.c))
$(eval $(call own_program,host,mover-example,docs/examples/mover.c))

# The library on a port of its own, with a counter in each basic block.
LATENCY_PORT := -Itests/host/latency
$(eval $(call host_variant,latency,gcc,-O2 $(LATENCY_PORT) -DHARTWOOD_DEBUG=0,gcc))
$(call objects,latency,$(CORE_SOURCES)): OBJECT_CFLAGS := -fsanitize-coverage=trace-pc
$(BUILD)/latency/latency: $(call objects,latency,$(CORE_SOURCES) tests/require.c $(wildcard tests/host/latency/*.c))
	$(Q)$(LINK_latency) $^ -o $@
TEST_NEEDS += $(BUILD)/latency/latency
lint/tests/host/latency/%: LINT_PORT = $(LATENCY_PORT)

KERNEL_LINT += tests/host/bare-metal/main.c
lint/tests/host/bare-metal/%: KERNEL_LINT_CFLAGS := -Idocs/examples/bare-metal -DHARTS=4 $(KERNEL_LINT_CFLAGS)

TEST_NEEDS += $(TSAN_PROGRAMS) $(BUILD)/asan/hartwood-sim $(BUILD)/host/odd-nodes \
              $(BUILD)/host/runner-cases

.PHONY: asan soak soak-tsan
asan soak-tsan: | need-python

asan: $(BUILD)/asan/hartwood-sim ## run the tests and the stress under ASan and UBSan
	$(Q)$(SANITIZE) asan

soak-tsan: $(BUILD)/tsan-gcc/hartwood-sim ## stress 8 CPUs under TSan for SOAK_SECONDS=600
	$(Q)$(SANITIZE) soak

# One after the other even under -j, so that each has the host's cores and the console.
soak: ## soak-kernel, and then soak-tsan
	$(Q)$(MAKE) soak-kernel
	$(Q)$(MAKE) soak-tsan
