# The kernel's SBI layer, on the host against a fake firmware.

$(BUILD)/asan/sbi-test: $(call objects,asan,arch/riscv/sbi.c tests/require.c $(wildcard tests/sbi/*.c))
	$(Q)$(LINK_asan) $^ -o $@

TEST_NEEDS += $(BUILD)/asan/sbi-test
