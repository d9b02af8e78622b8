/* QEMU starts every hart at the base of RAM, and has cleared .bss. */
SECTIONS {
    . = 0x80000000;
    .text : { _start = .; *(.entry) *(.text .text.*) }
    .rodata : { *(.rodata .rodata.* .srodata .srodata.*) }
    .data ALIGN(4096) : { *(.data .data.* .sdata .sdata.*) }
    .bss : { *(.bss .bss.* .sbss .sbss.*) }
    end = .;
}
ENTRY(_start)
