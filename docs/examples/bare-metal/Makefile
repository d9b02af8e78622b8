# Copy this folder anywhere, then: make run HARTWOOD=/usr/local/share/hartwood SMP=4

HARTWOOD ?= ../../..
CROSS ?= riscv64-unknown-elf-
SMP ?= 4

FLAGS = -O2 -g -ffreestanding -fno-strict-aliasing -mcmodel=medany -nostdlib -I. \
        -I"$(HARTWOOD)" -I"$(HARTWOOD)/mm/include" -I"$(HARTWOOD)/sync/include"

.PHONY: run example.elf
example.elf: hartwood.o
	$(CROSS)gcc $(FLAGS) -DHARTS=$(SMP) -T link.ld main.c hartwood.o -o $@

hartwood.o: hartwood_port.h
	$(CROSS)gcc $(FLAGS) -r "$(HARTWOOD)"/mm/*.c "$(HARTWOOD)"/sync/*.c -o $@

run: example.elf
	qemu-system-riscv64 -machine virt -bios none -m 128M -smp $(SMP) -nographic -kernel $<
