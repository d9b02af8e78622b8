/*
 * Every hart starts at riscv_entry with its id in a0, and nothing else to rely on. The boot hart
 * and the later ones share it, because OpenSBI before 1.3 may send a later hart here in any case.
 */
#define SSTATUS_SIE      2
#define LAUNCH_SIZE      32 /* struct riscv_launch */
#define LAUNCHES         64 /* HARTWOOD_MAX_CPUS */
#define BOOT_STACK       32768
#define BOOT_FAULT_STACK 8192

    .text
    .option norelax /* until gp is set, the linker must not make addresses relative to it */

    .globl riscv_entry
    .type riscv_entry, @function
riscv_entry:
    csrw    sie, zero
    csrw    satp, zero      /* UEFI may have left an identity map */
    mv      s1, a0
    mv      s2, a1
    lla     t0, boot_hart_chosen
    li      t1, 1
    amoswap.w.aqrl t1, t1, (t0)
    bnez    t1, later_hart

    lla     t0, file_end
    lla     t1, image_end
1:  sd      zero, (t0)
    addi    t0, t0, 8
    bltu    t0, t1, 1b

    lla     gp, __global_pointer$
    lla     sp, boot_stack_top
    call    riscv_map_early
    jal     enable_paging
    lla     sp, boot_stack_top
    lla     t0, boot_fault_stack_top
    csrw    sscratch, t0
    lla     tp, kernel_cpu_areas
    li      s0, 0           /* ends every backtrace */
    mv      a0, s1
    mv      a1, s2
    call    kernel_boot

later_hart:
    ld      a0, riscv_satp
    beqz    a0, park        /* firmware without HSM releases all harts at once */
    fence   r, r            /* pairs with the fence in sbi_hart_start */
    jal     enable_paging
    lla     a0, riscv_launches
    li      t0, LAUNCHES
1:  ld      t1, 0(a0)
    ld      t2, 8(a0)
    bne     t1, s1, 2f
    bnez    t2, riscv_launch
2:  addi    a0, a0, LAUNCH_SIZE
    addi    t0, t0, -1
    bnez    t0, 1b
park:
    wfi
    j       park

/*
 * Sets satp to a0 and returns in the higher half. There is no identity map: the fetch after the
 * write faults, and the trap vector is the virtual address of the next instruction.
 */
enable_paging:
    ld      t0, image_offset
    add     ra, ra, t0
    lla     t1, 1f
    add     t1, t1, t0
    csrw    stvec, t1
    sfence.vma
    csrw    satp, a0
    sfence.vma
    jr      t1              /* for a hart that had fetched this far already */
    .balign 4
1:  lla     t0, riscv_trap_entry
    csrw    stvec, t0
    lla     gp, __global_pointer$
    csrsi   sstatus, SSTATUS_SIE    /* from here on, sie alone says whether interrupts are on */
    ret
    .size riscv_entry, . - riscv_entry

/* There is no trap vector yet, so a trap simply lands on the return. enable_paging sets stvec. */
    .globl thead_read_status
    .type thead_read_status, @function
thead_read_status:
    lla     t0, 1f
    csrw    stvec, t0
    li      a0, 0
    csrr    a0, 0x5c0
    .balign 4
1:  ret
    .size thead_read_status, . - thead_read_status

    .globl riscv_launch
    .type riscv_launch, @function
riscv_launch:
    ld      sp, 8(a0)
    ld      t0, 16(a0)
    csrw    sscratch, t0
    ld      tp, 24(a0)
    li      s0, 0
    call    kernel_hart_main
    .size riscv_launch, . - riscv_launch

    .data   /* not .bss, which the winner clears */
    .balign 8
boot_hart_chosen:
    .quad   0
    .globl riscv_satp
riscv_satp:
    .quad   0

    .section .bss.boot_only, "aw", @nobits  /* used until the allocator can supply guarded stacks */
    .balign 16
    .globl riscv_boot_stacks, riscv_boot_stacks_end
riscv_boot_stacks:
    .skip   BOOT_STACK
boot_stack_top:
    .skip   BOOT_FAULT_STACK
boot_fault_stack_top:
riscv_boot_stacks_end:
