/* The trap vector. Between traps, sscratch holds the top of this hart's fault stack. */

/* struct trap_frame, padded in front to keep sp aligned */
#define FRAME   8
#define RA      (FRAME + 15 * 8)
#define SP      (RA + 8)
#define CAUSE   (RA + 16)
#define ADDRESS (RA + 24)
#define STATUS  (RA + 32)
#define ENABLED (RA + 40)
#define FP      (RA + 48)
#define PC      (RA + 56)
#define SIZE    (RA + 64)

/* C code preserves all the other registers. */
.macro each_temporary operation
    .set offset, FRAME
    .irp register, t0, t1, t2, t3, t4, t5, t6, a0, a1, a2, a3, a4, a5, a6, a7
    \operation \register, offset(sp)
    .set offset, offset + 8
    .endr
.endm

    .text
    .balign 4
    .globl riscv_trap_entry
    .type riscv_trap_entry, @function
riscv_trap_entry:
    /* Choose a stack without touching the current one, which may have overflowed. */
    csrrw   t0, sscratch, t0    /* t0: the top of the fault stack */
    sd      sp, -8(t0)
    csrr    sp, scause
    bltz    sp, 1f
    addi    sp, t0, -16
    j       2f
1:  ld      sp, -8(t0)
2:  csrrw   t0, sscratch, t0

    addi    sp, sp, -SIZE
    each_temporary sd
    sd      ra, RA(sp)
    sd      s0, FP(sp)
    csrr    t0, sscratch
    ld      t0, -8(t0)
    sd      t0, SP(sp)
    csrr    t0, scause
    sd      t0, CAUSE(sp)
    csrr    t0, stval
    sd      t0, ADDRESS(sp)
    csrr    t0, sstatus
    sd      t0, STATUS(sp)
    csrrw   t0, sie, zero
    sd      t0, ENABLED(sp)
    csrr    t0, sepc
    sd      t0, PC(sp)

    addi    s0, sp, SIZE
    addi    a0, sp, FRAME
    call    kernel_trap

    /*
     * A swap that failed in the handler leaves a reservation, which sret need not drop. An
     * interrupted swap could succeed on it although its word has changed. This aims at the padding.
     */
    sc.d    zero, zero, (sp)

    ld      t0, PC(sp)
    csrw    sepc, t0
    ld      t0, STATUS(sp)
    csrw    sstatus, t0
    ld      t0, ENABLED(sp)
    csrw    sie, t0
    ld      ra, RA(sp)
    ld      s0, FP(sp)
    each_temporary ld
    ld      sp, SP(sp)
    sret
    .size riscv_trap_entry, . - riscv_trap_entry

    .globl riscv_try_start, riscv_try_failed
    .globl riscv_try_read, riscv_try_write, riscv_try_stimecmp
riscv_try_start:
riscv_try_read:
    ld      t0, (a0)
    sd      t0, (a1)
    li      a0, 1
    ret
riscv_try_write:
    sd      a1, (a0)
    li      a0, 1
    ret
riscv_try_stimecmp:
    csrr    t0, 0x14d
    li      a0, 1
    ret
riscv_try_failed:
    li      a0, 0
    ret
