# `make check-pmm`. The checker is built once; check_pmm.py compiles and links the file under test.

PMM_CHECKER_SOURCES := $(filter-out %/lab.c,$(wildcard tools/check-pmm/*.c tools/check-pmm/*/*.c))
PMM_ARCHIVES := $(BUILD)/check-pmm/checker.a $(BUILD)/check-pmm/adapter.a

# With ucore's port, for the sake of adapter.a: what kernel/ucore/hartwood_pmm.c calls.
$(eval $(call host_variant,check-pmm,gcc,-O2 -Ikernel/ucore,gcc))

$(BUILD)/check-pmm/checker.a: $(call objects,check-pmm,$(PMM_CHECKER_SOURCES))
$(BUILD)/check-pmm/adapter.a: $(call objects,check-pmm,$(CORE_SOURCES) kernel/ucore/bridge.c)
$(PMM_ARCHIVES):
	$(Q)rm -f $@ && $(AR) rcs $@ $^

.PHONY: check-pmm
check-pmm: export PMM_FILE := $(value PMM)
check-pmm: export PMM_KMALLOC := $(value KMALLOC)
check-pmm: export PMM_KFREE := $(value KFREE)
check-pmm: export PMM_KMALLOC_INIT := $(value KMALLOC_INIT)
check-pmm: export PMM_CSV := $(value CSV)
check-pmm: export PMM_TIMEOUT := $(value TIMEOUT)
check-pmm: export PMM_START := $(value PWD)
check-pmm: $(PMM_ARCHIVES) | need-python ## test a ucore lab's page manager or kmalloc: PMM=path/to/buddy_pmm.c, or a class's folder
	$(Q)$(PYTHON) -B tools/check-pmm/check_pmm.py $(PMM_ARCHIVES)

TEST_NEEDS += $(PMM_ARCHIVES)

UCORE_LINT := lint/tools/check-pmm/trial/lab.c lint/kernel/ucore/hartwood_pmm.c lint/tests/pmm/% \
              lint/tests/install/ucore/%
$(foreach target,$(UCORE_LINT),\
  $(eval $(target): LINT_FLAGS += -ffreestanding -Itools/check-pmm/ucore))
lint/kernel/ucore/% lint/tests/install/ucore/%: LINT_PORT = -Ikernel/ucore
