/* An sbi_call that does what OpenSBI under QEMU never does. Tests set its fields and read them. */
#ifndef TESTS_SBI_FAKE_FIRMWARE_H
#define TESTS_SBI_FAKE_FIRMWARE_H

#include "arch/riscv/sbi.h"

/* Its physical addresses are this far below the host's pointers. */
#define FAKE_OFFSET 0x1000

struct fake_hart {
    uint64_t id;
    long start_error;
    bool running;
    uint64_t entry;
    unsigned ipis, full_flushes;
};

struct fake_firmware {
    bool first_version; /* SBI 0.1: the legacy calls alone */
    bool opensbi;       /* its debug console adds returns; the legacy one always does */
    uint64_t vendor_id;
    bool legacy_console, debug_console, smp;
    const size_t *write_limits; /* bytes that each debug write takes, in a cycle */
    size_t write_limit_count;
    unsigned fail_writes_after; /* 0: never */
    const char *input;
    struct fake_hart *harts;
    size_t hart_count;

    char output[2048];
    size_t output_length;
    unsigned writes, legacy_calls, mask_calls;
    uint64_t deadline;
};

extern struct fake_firmware fake;

#endif
