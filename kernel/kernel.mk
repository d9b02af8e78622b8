# The kernel. build/kernel/ holds the normal build and build/kernel-debug/ that of DEBUG=1, each with
# its kernel.elf and Image. Those directly in build/ are copies of the pair that DEBUG selects.

CROSS ?= riscv64-unknown-elf-

KERNEL_BENCH_SOURCES := $(addprefix tools/bench/,kernel.c contest.c workloads.c)
KERNEL_OWN_SOURCES := $(wildcard arch/riscv/*.c $(addsuffix /*.c,kernel kernel/base kernel/smp kernel/vm) \
                        tests/kernel/*.c)
KERNEL_SOURCES := $(wildcard arch/riscv/*.S) $(KERNEL_OWN_SOURCES) $(CORE_SOURCES) \
                  $(SHARED_SOURCES) $(KERNEL_BENCH_SOURCES)

# Backtraces follow frame pointers. No frame may be large enough to jump over a stack's guard.
KERNEL_CFLAGS := $(COMMON_CFLAGS) -Iarch/riscv/port -O2 -ffreestanding -mabi=lp64 -mcmodel=medany \
                 -fno-pie -fno-stack-protector -fno-omit-frame-pointer -Wframe-larger-than=16384 \
                 -DHARTWOOD_VERSION=\"$(VERSION)\"
# Newer toolchains want the CSR instructions named, and older ones do not know the name.
KERNEL_ISA := $(shell $(CROSS)gcc -march=rv64imac_zicsr -mabi=lp64 -E -xc /dev/null \
                >/dev/null 2>&1 && echo rv64imac_zicsr || echo rv64imac)
KERNEL_GCC := $(CROSS)gcc -march=$(KERNEL_ISA) -mstrict-align $(KERNEL_CFLAGS)

KERNEL_LINT += $(KERNEL_OWN_SOURCES)
KERNEL_LINT_CFLAGS := -march=rv64imac $(KERNEL_CFLAGS)

# $(call kernel_variant,FOLDER,FLAGS)
define kernel_variant
$(call remember,$(BUILD)/$1/flags,$(KERNEL_GCC) $2 $(KERNEL_SOURCES))

$(BUILD)/$1/%.o: % $(BUILD)/$1/flags kernel/kernel.mk | need-cross
	@mkdir -p $$(@D)$$(AND_SHOW_PROGRESS)
	$(Q)$(KERNEL_GCC) $2 $$(KERNEL_OBJECT_CFLAGS) -fdebug-prefix-map="$$$$PWD"=. -MMD -MP -c $$< -o $$@

$(BUILD)/$1/kernel.elf: arch/riscv/kernel.ld $(KERNEL_SOURCES:%=$(BUILD)/$1/%.o)
	$(Q)$(KERNEL_GCC) -nostdlib -static -T $$^ -o $$@

$(BUILD)/$1/Image: $(BUILD)/$1/kernel.elf
	$(Q)$(CROSS)objcopy -O binary $$< $$@

$(BUILD)/$1/arch/riscv/efi.c.o $(BUILD)/$1/kernel/base/string.c.o: KERNEL_OBJECT_CFLAGS := -mno-relax
# A tail call would leave the place of a fault out of its backtrace.
$(BUILD)/$1/kernel/crash.c.o: KERNEL_OBJECT_CFLAGS := -fno-optimize-sibling-calls
endef

$(eval $(call kernel_variant,kernel,-DHARTWOOD_DEBUG=0))
$(eval $(call kernel_variant,kernel-debug,-DHARTWOOD_DEBUG=1 -fno-optimize-sibling-calls))

$(BUILD)/kernel/mm/%.o: KERNEL_OBJECT_CFLAGS := -include kernel/frameless.h

KERNEL_FOLDER := $(BUILD)/$(if $(filter 1,$(DEBUG)),kernel-debug,kernel)

$(BUILD)/kernel.elf $(BUILD)/Image: $(BUILD)/%: $(KERNEL_FOLDER)/% FORCE
	$(Q)cmp -s $< $@ || cp -f $< $@

all: $(BUILD)/kernel.elf $(BUILD)/Image
TEST_NEEDS += $(BUILD)/kernel/Image $(BUILD)/kernel-debug/Image \
              need-qemu need-opensbi need-u-boot need-dtc

# With exec, the signal that make passes on reaches the runner, which then ends QEMU.
RUN_QEMU = CROSS=$(CROSS) exec $(PYTHON) -B tools/qemu.py $(KERNEL_FOLDER)

.PHONY: qemu monitor gdb soak-kernel
qemu monitor gdb soak-kernel: $(BUILD)/kernel.elf $(BUILD)/Image | need-qemu need-python

qemu: ## boot the kernel under QEMU and run the tests and the stress on every hart
	$(Q)$(RUN_QEMU)

monitor: ## boot to the monitor's prompt; commands may also be piped in
	$(Q)ARGS="cores=$$(nproc) $$ARGS run=monitor" $(RUN_QEMU)

gdb: | need-gdb ## as qemu, but wait for gdb on 127.0.0.1, port GDB_PORT=1234
	$(Q)$(RUN_QEMU) --gdb-port "$${GDB_PORT:-1234}"

soak-kernel: ## stress the kernel at SMP=8 for SOAK_SECONDS=600
	$(Q)SMP="$${SMP:-8}" ARGS="seconds=$${SOAK_SECONDS:-600} $$ARGS" $(RUN_QEMU)
