/* The image runs at IMAGE_START wherever it is loaded. Only ELF loaders look at ELF_LOAD_ADDRESS. */
OUTPUT_ARCH(riscv)
ENTRY(ELF_LOAD_ADDRESS)

IMAGE_START = 0xffffffff80000000;
IMAGE_MAX_SIZE = 8M;
ELF_LOAD_ADDRESS = 0x80200000;

PHDRS {
    text PT_LOAD FLAGS(5);
    constants PT_LOAD FLAGS(4);
    data PT_LOAD FLAGS(6);
}

SECTIONS {
    . = IMAGE_START;
    .text : AT(ELF_LOAD_ADDRESS) {
        image_start = .;
        KEEP(*(.header))
        *(.text .text.*)
    } :text

    .rodata : ALIGN(4K) {
        text_end = .;
        runners_start = .;
        KEEP(*(.runners))
        runners_end = .;
        *(.rodata .rodata.* .srodata .srodata.*)
    } :constants

    .data : ALIGN(4K) {
        constants_end = .;
        *(.data .data.*)
        /* A PE section fills whole 512-byte blocks of the file. */
        . = ALIGN(512);
        __global_pointer$ = . + 2K;
        *(.sdata .sdata.*)
        . = ALIGN(512);
        file_end = .;
    } :data

    .bss : {
        *(.sbss .sbss.* .bss COMMON)
        . = ALIGN(4K);
        data_end = .;
        *(.bss.boot_only)
        . = ALIGN(4K);
        image_end = .;
    } :data

    /DISCARD/ : { *(.eh_frame .note .note.* .comment) }
}

ASSERT(image_end - image_start <= IMAGE_MAX_SIZE, "the kernel has outgrown IMAGE_MAX_SIZE")
