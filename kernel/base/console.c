#include "kernel/base/console.h"

#include "arch/riscv/sbi.h"
#include "kernel/base/clock.h"
#include "kernel/base/park.h"
#include "kernel/lib/machine.h"
#include "sync/spinlock.h"

#define POLL_MICROSECONDS 5000

static struct sync_lock console_lock = SYNC_LOCK_INIT("console", SYNC_RANK_CONSOLE);
static struct sync_u32 silent_seconds;
static bool in_mid_line; /* guarded by console_lock */
static bool seized;      /* matters only to the halting hart: park_if_asked stops the others */

void console_end_silence(void)
{
    sync_store(&silent_seconds, 0);
}

unsigned console_count_silent_second(void)
{
    return sync_fetch_add(&silent_seconds, 1);
}

void console_seize(void)
{
    seized = true;
    if (in_mid_line)
        hartwood_port_print("\n", 1);
}

void hartwood_port_print(const char *text, size_t length)
{
    if (length == 0)
        return;
    const bool locking = !seized;
    park_if_asked(NULL);
    const unsigned long saved = locking ? sync_lock_irq(&console_lock) : 0;
    sbi_console_write(text, length);
    in_mid_line = text[length - 1] != '\n';
    console_end_silence();
    if (locking)
        sync_unlock_irq(&console_lock, saved);
}

/* A serial line has no end: whoever feeds it sends Ctrl-D, as on a terminal. */
int hartwood_read_byte(void)
{
    for (;;) {
        console_end_silence();
        const unsigned long saved = sync_lock_irq(&console_lock);
        const int byte = sbi_console_read();
        sync_unlock_irq(&console_lock, saved);
        if (byte >= 0)
            return byte;
        clock_nap(POLL_MICROSECONDS);
    }
}
