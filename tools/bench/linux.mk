# The table `linux` needs a build of Debian's Linux, which is outside CI.

LINUX_IMAGE := $(BUILD)/linux/Image
$(LINUX_IMAGE): $(addprefix tools/bench/linux/,build.sh config loops.c loops.h in_linux.c) \
                tools/bench/counting.h kernel/lib/random.h \
                $(wildcard /usr/src/linux-source-6.12.tar.xz) | need-linux
	$(Q)tools/bench/linux/build.sh $(@D)

.PHONY: bench-linux
bench-linux: $(LINUX_IMAGE) | $(BENCH_NEEDS) ## build Debian's Linux, and count its instructions beside Hartwood's
	$(Q)TABLE=linux CROSS=$(CROSS) $(PYTHON) -B tools/bench/bench.py $(BUILD)

bench: $(if $(findstring linux,$(TABLE)),$(LINUX_IMAGE))
bench-docs: $(call for_tables,linux,$(LINUX_IMAGE))

KERNEL_LINT += tools/bench/linux/loops.c tools/bench/linux/in_hartwood.c
# Only Linux's own build has the headers for this file. It makes warnings errors.
lint/tools/bench/linux/in_linux.c: ;
