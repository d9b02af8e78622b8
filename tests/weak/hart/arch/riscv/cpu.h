/* Stands in for the real header, whose instructions the host cannot run. See scenarios/jobs.c. */
#ifndef ARCH_RISCV_CPU_H
#define ARCH_RISCV_CPU_H

#define INTERRUPT_IPI   (1UL << 1)
#define INTERRUPT_TIMER (1UL << 5)

void riscv_enable_interrupts(void);
void riscv_wait_for(unsigned long interrupts);

#endif
