#include "kernel/console.h"

#include "arch/riscv/sbi.h"
#include "kernel/halt.h"
#include "kernel/lib/machine.h"
#include "kernel/timer.h"
#include "sync/spinlock.h"

#define POLL_MICROSECONDS 5000

static struct sync_lock console_lock = SYNC_LOCK_INIT("console", SYNC_RANK_CONSOLE);
static bool in_mid_line; /* guarded by console_lock */
static bool seized;      /* matters only to the halting hart: halt_if_asked stops the others */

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
    halt_if_asked(NULL);
    const unsigned long saved = locking ? sync_lock_irq(&console_lock) : 0;
    sbi_console_write(text, length);
    in_mid_line = text[length - 1] != '\n';
    watchdog_feed();
    if (locking)
        sync_unlock_irq(&console_lock, saved);
}

/* A serial line has no end: whoever feeds it sends Ctrl-D, as on a terminal. */
int hartwood_read_byte(void)
{
    for (;;) {
        watchdog_feed();
        const unsigned long saved = sync_lock_irq(&console_lock);
        const int byte = sbi_console_read();
        sync_unlock_irq(&console_lock, saved);
        if (byte >= 0)
            return byte;
        timer_nap(POLL_MICROSECONDS);
    }
}
