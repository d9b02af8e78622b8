/*
 * The first page of build/Image is two headers in one: that of a RISC-V Linux image, for booti and
 * its like, and that of a PE/COFF application, for UEFI. The code needs no relocations.
 */
    .section .header, "ax"
    .option norelax
    .globl image_header

image_header:
    .ascii "MZ"                         /* opens a PE file, and runs harmlessly as c.li s4, -13 */
    .option push
    .option norvc
    j       riscv_entry
    .option pop
    .short  0
    .quad   0x200000                    /* preferred offset from the start of RAM */
    .quad   image_end - image_header    /* size in memory, with .bss */
    .quad   0                           /* flags: little-endian */
    .long   2                           /* header version 0.2 */
    .long   0
    .quad   0
    .ascii  "RISCV\0\0\0"
    .ascii  "RSC\x05"
    .long   pe_header - image_header

pe_header:
    .ascii  "PE\0\0"
    .short  0x5064                      /* machine: RISC-V 64 */
    .short  3                           /* sections */
    .long   0, 0, 0                     /* no time stamp, no symbols */
    .short  pe_sections - pe_optional
    .short  0x0206                      /* executable, without line numbers or debug data */

pe_optional:
    .short  0x020b                      /* PE32+ */
    .short  0                           /* linker version */
    .long   text_end - header_end       /* bytes of code */
    .long   image_end - text_end        /* of data */
    .long   0                           /* of zeros, which count as data here */
    .long   efi_main - image_header     /* entry point */
    .long   header_end - image_header   /* start of the code */
    .quad   0                           /* preferred base */
    .long   4096, 512                   /* alignment in memory and in the file */
    .long   0, 0, 0, 0                  /* versions */
    .long   image_end - image_header    /* size in memory */
    .long   header_end - image_header   /* size of the headers */
    .long   0                           /* checksum */
    .short  10                          /* subsystem: EFI application */
    .short  0x0100                      /* never executes its data */
    .quad   0, 0, 0, 0                  /* stack and heap sizes */
    .long   0                           /* loader flags */
    .long   6                           /* directories, up to that of the relocations; all empty */
    .fill   6, 8, 0

.macro pe_section name, start, file_end, end, flags
1:  .ascii  "\name"
    .fill   8 - (. - 1b), 1, 0
    .long   \end - \start, \start - image_header
    .long   \file_end - \start, \start - image_header
    .long   0, 0, 0                     /* no relocations, no line numbers */
    .long   \flags
.endm

pe_sections:
    pe_section .text,  header_end,    text_end,      text_end,      0x60000020 /* read, execute */
    pe_section .rdata, text_end,      constants_end, constants_end, 0x40000040 /* read */
    pe_section .data,  constants_end, file_end,      image_end,     0xc0000040 /* read, write */

    .balign 4096
header_end:
