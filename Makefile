# Each part of the tree has its own .mk file. A target with a `##` comment shows in `make help`.

# These hold a user's text, such as a file's name, which neither make nor a shell may read as code.
# Recipes take them from the environment, as "$$NAME". This comes first, because make 4.4 expands
# every variable of the command line whenever it runs a $(shell).
TEXT_VARIABLES := SMP MEM MACHINE ARGS QEMU_FLAGS TIMEOUT GDB_PORT SOAK_SECONDS K FUZZ_SECONDS \
                  TABLE ROW ROUNDS CSV PMM KMALLOC KFREE KMALLOC_INIT PREFIX DESTDIR \
                  DEBIAN_ROOT DEBIAN_MIRROR ON CHART
$(foreach name,$(TEXT_VARIABLES),$(if $(value $(name)),\
    $(eval override $(name) := $$(value $(name)))$(eval export $(name))))

VERSION := 0.1.0
BUILD   ?= build
DEBUG   ?= 0
PYTHON  ?= /usr/bin/python3

MAKEFLAGS += --no-builtin-rules --no-print-directory
.DELETE_ON_ERROR:
.SECONDARY:

ifeq ($(filter 0 1,$(DEBUG)),)
$(error DEBUG is 0 or 1, not "$(DEBUG)")
endif
# `clean` removes this folder, so it must not be the checkout.
ifneq ($(words $(BUILD))$(wildcard $(BUILD)/mm/include),1)
$(error BUILD names a folder of its own, without spaces, not "$(BUILD)")
endif

.PHONY: all setup clean help FORCE
all: ## build the kernel (kernel.elf, Image) and hartwood-sim, in build/

setup: ## install the Debian packages that are missing; no other target installs anything
	@.ci/packages install $(MAKECMDGOALS)

clean: ## remove build/
	rm -rf $(BUILD)

# Even under -j, `clean` and `setup` finish before the other goals are looked at.
FIRST_GOALS := $(filter setup clean,$(MAKECMDGOALS))
LATER_GOALS := $(filter-out setup clean,$(MAKECMDGOALS))
ifneq ($(and $(FIRST_GOALS),$(LATER_GOALS)),)

.PHONY: later-goals $(LATER_GOALS)
$(LATER_GOALS): later-goals ; @:
later-goals: $(FIRST_GOALS)
	@$(MAKE) $(LATER_GOALS)

else

# Recipes are shown with V=1.
Q := $(if $(filter 1,$(V)),,@)

WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes
# Descriptors and per-CPU areas are carved out of raw memory, hence no strict aliasing.
COMMON_CFLAGS := -std=c11 -g -fno-strict-aliasing $(WARNINGS) -I. -Imm/include -Isync/include

CORE_SOURCES   := $(wildcard sync/*.c mm/*.c)
SHARED_SOURCES := $(wildcard kernel/lib/*.c kernel/discover/*.c kernel/monitor/*.c \
                    tests/suite/*.c tests/stress/*.c)

# `| need-NAME` stops a target with the package to install, if the tool NAME is missing.
need-%: FORCE
	@.ci/packages need $*

# $(call remember,FILE,TEXT): a rule that touches FILE whenever TEXT changes.
define remember
$1: FORCE
	@mkdir -p $$(@D); echo '$2' | cmp -s - $$@ || echo '$2' > $$@
endef

# The .mk files add to these.
TEST_NEEDS :=   # built before the tests run
KERNEL_LINT :=  # C files that are linted for RISC-V; all others are linted for the host

include host-sim/host.mk
include $(wildcard kernel/*.mk host-sim/*/*.mk tools/*/*.mk tests/*/*.mk)
include $(wildcard .ci/install.mk) tests/tests.mk .ci/lint.mk

help: ## list the targets
	@sed -n 's/^\([a-z0-9-]*\):.*## \(.*\)/\1|\2/p' $(filter Makefile %.mk,$(MAKEFILE_LIST)) | \
		awk -F'|' '{ printf "  make %-13s %s\n", $$1, $$2 }'
	@echo 'Variables: SMP=4 MEM=128M MACHINE=virt ARGS= QEMU_FLAGS= DEBUG=1; see docs/options.md'

-include $(shell find $(BUILD) -path $(dir $(LINUX_IMAGE))source -prune -o -name '*.d' -type f -print 2>/dev/null)

endif
