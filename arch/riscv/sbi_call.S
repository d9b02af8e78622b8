/* See sbi.h. The firmware returns the error in a0 and the value in a1, as C returns the struct. */
    .text
    .globl sbi_call
    .type sbi_call, @function
sbi_call:
    mv      a6, a4
    mv      a7, a5
    ecall
    ret
    .size sbi_call, . - sbi_call
