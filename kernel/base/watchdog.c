#include "kernel/base/watchdog.h"

#include "kernel/base/clock.h"
#include "kernel/base/console.h"
#include "kernel/base/halt.h"
#include "kernel/base/park.h"
#include "sync/atomic.h"

/* A waiter spins for about as long as a lock is held, then naps for longer and longer. */
#define SPINS_BEFORE_NAP 1024
#define SHORTEST_NAP     20 /* microseconds */
#define LONGEST_NAP      2000

/* Silence is counted in the seconds that some hart saw, so a suspended emulator is not a hang. */
static struct sync_u32 latest_second, watchdog_limit;

void watchdog_set_limit(unsigned seconds)
{
    console_end_silence();
    sync_store_release(&watchdog_limit, seconds);
}

void watchdog_check(void)
{
    /* Pairs with the release in watchdog_set_limit. */
    const uint32_t limit = sync_load_acquire(&watchdog_limit);
    if (limit == 0)
        return;
    const uint32_t seen = sync_load(&latest_second), now = clock_seconds();
    if (now > seen && sync_compare_swap(&latest_second, seen, now) == seen &&
        console_count_silent_second() >= limit)
        halt_for_hang(limit);
}

/* Under an emulator, the hart that we wait for may need the very host core that we spin on. */
void hartwood_port_relax(unsigned long spins)
{
    if (spins < SPINS_BEFORE_NAP)
        return;
    /* Interrupts may be off, so do what they would have done. */
    park_if_asked(NULL);
    watchdog_check();
    clock_nap(min_size((spins - SPINS_BEFORE_NAP + 1) * SHORTEST_NAP, LONGEST_NAP));
}
