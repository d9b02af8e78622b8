#include "arch/riscv/sbi.h"

#include "sync/base.h"

enum {
    BASE_VERSION = 0,
    BASE_IMPLEMENTATION = 1,
    BASE_PROBE = 3,
    BASE_VENDOR = 4,
    TIME_SET = 0,
    IPI_SEND = 0,
    RFENCE_VMA = 1,
    HSM_START = 0,
    HSM_STOP = 1,
    HSM_STATUS = 2,
    RESET_SYSTEM = 0,
    CONSOLE_WRITE = 0,
    CONSOLE_READ = 1,
};

#define OPENSBI             1 /* its implementation id */
#define HSM_STOPPED         1
#define ERROR_NOT_SUPPORTED (-2)
#define MASK_BITS           64

/* A console that takes nothing this many times in a row loses the text, and hangs nobody. */
#define CONSOLE_PATIENCE 1000000

/* Written only by sbi_init. */
static struct {
    uint64_t version;
    bool time, smp, reset, debug_console, legacy_putchar, legacy_getchar;
    bool adds_returns;       /* the debug console turns \n into \r\n, as the legacy one does */
    uint64_t buffer_address; /* physical */
} firmware;

/* The debug console takes physical addresses, which stacks do not readily have. */
static char buffer[128];

/* 0 if the firmware cannot be asked. */
static uint64_t ask(unsigned function, uint64_t argument)
{
    const struct sbi_result result = sbi_call(argument, 0, 0, 0, function, SBI_BASE);
    return result.error == 0 ? result.value : 0;
}

static bool has(enum sbi_extension extension)
{
    return ask(BASE_PROBE, extension) != 0;
}

uint64_t sbi_vendor_id(void)
{
    return ask(BASE_VENDOR, 0);
}

void sbi_init(uintptr_t static_offset)
{
    /* Version 0.1 cannot be asked, and has the legacy calls alone. */
    const struct sbi_result version = sbi_call(0, 0, 0, 0, BASE_VERSION, SBI_BASE);
    const bool first_version = version.error != 0;
    firmware.version = first_version ? 1 : version.value;
    firmware.time = has(SBI_TIME);
    firmware.smp = has(SBI_HSM) && has(SBI_IPI) && has(SBI_RFENCE);
    firmware.reset = has(SBI_RESET);
    firmware.debug_console = has(SBI_DEBUG_CONSOLE);
    firmware.legacy_putchar = first_version || has(SBI_LEGACY_PUTCHAR);
    firmware.legacy_getchar = first_version || has(SBI_LEGACY_GETCHAR);
    firmware.adds_returns = ask(BASE_IMPLEMENTATION, 0) == OPENSBI;
    firmware.buffer_address = (uintptr_t)buffer - static_offset;
}

uint64_t sbi_version(void)
{
    return firmware.version;
}

bool sbi_has_smp(void)
{
    return firmware.smp;
}

const char *sbi_error_text(long error)
{
    static const char *const texts[] = {
        "success",         "failed",          "not supported",   "invalid parameter", "denied",
        "invalid address", "already running", "already started", "already stopped",
    };
    return error <= 0 && error > -(long)SYNC_COUNT_OF(texts) ? texts[-error] : "unknown error";
}

static void write_legacy(const char *text, size_t length)
{
    for (size_t i = 0; firmware.legacy_putchar && i < length; i++)
        sbi_call((unsigned char)text[i], 0, 0, 0, 0, SBI_LEGACY_PUTCHAR);
}

static void write_buffer(size_t length)
{
    size_t done = 0;
    for (unsigned stalls = 0; done < length && stalls < CONSOLE_PATIENCE;) {
        const struct sbi_result result = sbi_call(length - done, firmware.buffer_address + done, 0,
                                                  0, CONSOLE_WRITE, SBI_DEBUG_CONSOLE);
        if (result.error != 0)
            break;
        done += min_size(result.value, length - done);
        stalls = result.value == 0 ? stalls + 1 : 0;
    }
    for (; done < length; done++) {
        if (buffer[done] != '\r' || done + 1 == length || buffer[done + 1] != '\n')
            write_legacy(&buffer[done], 1);
    }
}

void sbi_console_write(const char *text, size_t length)
{
    if (!firmware.debug_console) {
        write_legacy(text, length);
        return;
    }
    for (size_t taken = 0; taken < length;) {
        size_t filled = 0;
        while (taken < length && filled + 2 <= sizeof(buffer)) {
            if (text[taken] == '\n' && !firmware.adds_returns)
                buffer[filled++] = '\r';
            buffer[filled++] = text[taken++];
        }
        write_buffer(filled);
    }
}

int sbi_console_read(void)
{
    if (firmware.debug_console) {
        const struct sbi_result result =
            sbi_call(1, firmware.buffer_address, 0, 0, CONSOLE_READ, SBI_DEBUG_CONSOLE);
        if (result.error == 0)
            return result.value == 1 ? (unsigned char)buffer[0] : -1;
    }
    if (!firmware.legacy_getchar)
        return -1;
    const long byte = sbi_call(0, 0, 0, 0, 0, SBI_LEGACY_GETCHAR).error;
    return byte < 0 ? -1 : (unsigned char)byte;
}

void sbi_set_timer(uint64_t deadline)
{
    sbi_call(deadline, 0, 0, 0, TIME_SET, firmware.time ? SBI_TIME : SBI_LEGACY_SET_TIMER);
}

/*
 * A call reaches 64 ids from a base. The base is always the id of one of the harts, because some
 * firmware refuses any other. A size of all ones means every address to a fence; an IPI ignores it.
 */
static long call_for_harts(const uint64_t *hart_ids, size_t count, unsigned function,
                           enum sbi_extension extension)
{
    long first_error = 0;
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    for (size_t i = 0; i < count;) {
        const uint64_t base = hart_ids[i];
        uint64_t mask = 0;
        for (; i < count && hart_ids[i] >= base && hart_ids[i] - base < MASK_BITS; i++)
            mask |= (uint64_t)1 << (hart_ids[i] - base);
        const long error = sbi_call(mask, base, 0, UINT64_MAX, function, extension).error;
        first_error = first_error != 0 ? first_error : error;
    }
    return first_error;
}

long sbi_send_ipi(const uint64_t *hart_ids, size_t count)
{
    return call_for_harts(hart_ids, count, IPI_SEND, SBI_IPI);
}

long sbi_flush_tlbs(const uint64_t *hart_ids, size_t count)
{
    return call_for_harts(hart_ids, count, RFENCE_VMA, SBI_RFENCE);
}

long sbi_hart_start(uint64_t hart_id, uint64_t physical_entry)
{
    if (!firmware.smp)
        return ERROR_NOT_SUPPORTED;
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    return sbi_call(hart_id, physical_entry, 0, 0, HSM_START, SBI_HSM).error;
}

bool sbi_hart_is_stopped(uint64_t hart_id)
{
    const struct sbi_result result = sbi_call(hart_id, 0, 0, 0, HSM_STATUS, SBI_HSM);
    return result.error == 0 && result.value == HSM_STOPPED;
}

long sbi_hart_stop(void)
{
    return sbi_call(0, 0, 0, 0, HSM_STOP, SBI_HSM).error;
}

void sbi_shut_down(bool failed)
{
    if (firmware.reset)
        sbi_call(0, failed, 0, 0, RESET_SYSTEM, SBI_RESET);
    sbi_call(0, 0, 0, 0, 0, SBI_LEGACY_SHUTDOWN);
}
