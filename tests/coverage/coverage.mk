# `make coverage`: what the host's tests reach of mm/ and sync/, in the normal and the debug build.

# Tests of the corners that a running machine cannot reach.
define corner_programs
$(addprefix $(BUILD)/$1/,odd-machines formats): $(BUILD)/$1/libhartwood-sim.a
	$(Q)$$(LINK_$1) $$(filter %.o,$$^) $$(filter %.a,$$^) -o $$@
$(BUILD)/$1/odd-machines: $(BUILD)/$1/tests/coverage/odd_machines.o $(BUILD)/$1/tests/require.o
$(BUILD)/$1/formats: $(BUILD)/$1/tests/coverage/formats.o
TEST_NEEDS += $(addprefix $(BUILD)/$1/,odd-machines formats)
endef
$(foreach variant,host debug,$(eval $(call corner_programs,$(variant))))

# A second make builds the usual programs in build/coverage/, with counters in mm/ and sync/.
COVERAGE := $(BUILD)/coverage
COUNTED_PROGRAMS = $(foreach program,hartwood-sim odd-machines formats added-memory low-memory lending $(MISUSE_PROGRAMS),\
                     $(COVERAGE)/host/$(program) $(COVERAGE)/debug/$(program)) $(COVERAGE)/host/adapting

# Unoptimised and with nothing inlined, so that each branch of the source is counted once.
ifdef COUNT_COVERAGE
$(call objects,host,$(CORE_SOURCES)) $(call objects,debug,$(CORE_SOURCES)): \
    OBJECT_CFLAGS := -O0 -Dalways_inline=unused --coverage -fprofile-update=atomic
endif

FLUSH_ON_ABORT := $(BUILD)/host/tests/coverage/flush_on_abort.o

.PHONY: coverage
coverage: $(FLUSH_ON_ABORT) | need-gcovr need-pytest ## count the lines and branches that tests reach
	$(Q)$(MAKE) BUILD=$(COVERAGE) COUNT_COVERAGE=1 LDFLAGS='--coverage $(FLUSH_ON_ABORT)' \
		$(COUNTED_PROGRAMS)
	$(Q)tests/coverage/measure.sh $(PYTHON) $(COVERAGE)
