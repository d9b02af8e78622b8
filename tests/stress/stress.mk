# The stress as users run it; see docs/stress.md. The scripts read ARGS from the environment.

.PHONY: stress compare tsan announce-build

# A first build takes a while, so these print a dot for each file that they compile.
stress compare tsan: AND_SHOW_PROGRESS := ; printf .
stress compare tsan: announce-build | need-python
announce-build:
	@printf 'Building what is out of date '

stress: $(BUILD)/kernel.elf $(BUILD)/Image | need-qemu ## run a load on each hart, such as ARGS='load=0-1:pages,2:objects'
	@echo
	$(Q)CROSS=$(CROSS) exec $(PYTHON) -B tests/stress/stress.py $(KERNEL_FOLDER)

COMPARE_ON_HOST := $(filter host,$(value ON))
compare: $(if $(COMPARE_ON_HOST),$(BUILD)/hartwood-sim,$(BUILD)/Image need-qemu) | need-gnuplot ## run one load under each policy, with and without page caches, and draw a chart
	@echo
	$(Q)CROSS=$(CROSS) exec $(PYTHON) -B tests/stress/compare.py $(BUILD) $(KERNEL_FOLDER)

tsan: $(TSAN_PROGRAMS) ## run the tests and the stress, or a load, under ThreadSanitizer
	@echo
	$(Q)$(SANITIZE) tsan
