# `make lint` covers every C, Python and shell file. `make lint/FILE.c` checks one C file.
# A .mk file gives a folder extra flags with `lint/FOLDER/%: LINT_FLAGS += ...`.

SOURCE_FOLDERS := $(wildcard arch kernel mm sync tests tools host-sim docs)
find_sources = $(sort $(shell find $(SOURCE_FOLDERS) -name '$1'))
C_FILES := $(call find_sources,*.c)
H_FILES := $(call find_sources,*.h)
TYPED_PYTHON := $(filter-out tests/support.py %/conftest.py,\
                  $(sort $(shell find $(SOURCE_FOLDERS) -name '*.py' ! -name 'test_*'))) .ci/layers.py

# Each version lays out a few things in its own way, so one counts. Debian 12 and 13 both have it.
CLANG_FORMAT ?= clang-format-19
need-clang-format: FORCE
	@command -v $(CLANG_FORMAT) >/dev/null || { echo "$(CLANG_FORMAT) is missing, and only" \
		"version 19 decides the layout: put 'setup' before the target, or give its path in" \
		"CLANG_FORMAT" >&2; exit 1; }

LINT_GCC    = gcc
LINT_TARGET =
LINT_BASE   = $(HOST_CFLAGS) $(LINT_PORT)
LINT_PORT   = $(HOST_PORT)
$(addprefix lint/,$(KERNEL_LINT)): LINT_GCC = $(CROSS)gcc
$(addprefix lint/,$(KERNEL_LINT)): LINT_TARGET = --target=riscv64-unknown-elf
$(addprefix lint/,$(KERNEL_LINT)): LINT_BASE = $(KERNEL_LINT_CFLAGS)

LINT_COMMAND = $(LINT_BASE) -DHARTWOOD_DEBUG=1 $(LINT_FLAGS) -Werror

# A third of the analyser's usual paths for each function, which keeps CI within its 15 minutes.
LINT_DEPTH := -Xclang -analyzer-config -Xclang max-nodes=75000

lint/%.c: FORCE | need-gcc need-cross need-clang need-clang-tidy
	$(Q)$(LINT_GCC) $(LINT_COMMAND) -fsyntax-only $*.c
	$(Q)clang $(LINT_TARGET) $(LINT_COMMAND) -fsyntax-only $*.c
	$(Q)report=$$(clang-tidy --quiet $*.c -- $(LINT_TARGET) $(LINT_COMMAND) $(LINT_DEPTH) 2>&1) || \
		{ echo "$$report"; exit 1; }

.PHONY: lint lint-format lint-scripts lint-layers format
lint: lint-format lint-scripts lint-layers $(addprefix lint/,$(C_FILES)) ## check format, warnings, types and layers
	@echo "lint: $(words $(C_FILES) $(H_FILES) $(TYPED_PYTHON)) files are clean"

lint-format: | need-clang-format
	$(Q)$(CLANG_FORMAT) --dry-run --Werror $(C_FILES) $(H_FILES)

lint-scripts: | need-mypy need-shellcheck
	$(Q)shellcheck .ci/run .ci/packages .ci/debian13 $(call find_sources,*.sh)
	$(Q)$(if $(TYPED_PYTHON),$(PYTHON) -m mypy --strict --cache-dir=$(BUILD)/mypy $(TYPED_PYTHON))

lint-layers: | need-python
	$(Q)$(PYTHON) -B .ci/layers.py

format: | need-clang-format ## reformat the C files
	$(Q)$(CLANG_FORMAT) -i $(C_FILES) $(H_FILES)
