/* Calls to the firmware. sbi.c is plain C above sbi_call, so it also runs against a fake. */
#ifndef ARCH_RISCV_SBI_H
#define ARCH_RISCV_SBI_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum sbi_extension {
    SBI_LEGACY_SET_TIMER = 0,
    SBI_LEGACY_PUTCHAR = 1,
    SBI_LEGACY_GETCHAR = 2,
    SBI_LEGACY_SHUTDOWN = 8,
    SBI_BASE = 0x10,
    SBI_TIME = 0x54494d45,
    SBI_IPI = 0x735049,
    SBI_RFENCE = 0x52464e43,
    SBI_HSM = 0x48534d,
    SBI_RESET = 0x53525354,
    SBI_DEBUG_CONSOLE = 0x4442434e,
};

struct sbi_result {
    long error; /* 0, or negative; a legacy call returns its value here */
    uint64_t value;
};

/* One ecall. The order of the parameters is that of the registers, but for a6 and a7. */
struct sbi_result sbi_call(uint64_t a0, uint64_t a1, uint64_t a2, uint64_t a3, unsigned function,
                           enum sbi_extension extension);

/* Asks what the firmware has. `static_offset` is virtual minus physical for static variables. */
void sbi_init(uintptr_t static_offset);

/* The hart's mvendorid, or 0. It needs neither sbi_init nor paging. */
uint64_t sbi_vendor_id(void);

/* As major << 24 | minor. */
uint64_t sbi_version(void);

/* Whether harts can be started, interrupted and fenced. */
bool sbi_has_smp(void);

const char *sbi_error_text(long error);

/* One hart at a time may use the console. A read returns -1 if no byte is waiting. */
void sbi_console_write(const char *text, size_t length);
int sbi_console_read(void);

void sbi_set_timer(uint64_t deadline);

/* The ids may be any, in any order. Both return the first error; the fence waits for every hart. */
long sbi_send_ipi(const uint64_t *hart_ids, size_t count);
long sbi_flush_tlbs(const uint64_t *hart_ids, size_t count);

/* Success means only that the start is under way. The hart sees all that was written before. */
long sbi_hart_start(uint64_t hart_id, uint64_t physical_entry);
bool sbi_hart_is_stopped(uint64_t hart_id);

/* These return only if the firmware refuses. */
long sbi_hart_stop(void);
void sbi_shut_down(bool failed);

#endif
