/* Small programs whose outcomes C11 defines, to test the weak-memory check itself. */
#include "sync/spinlock.h"
#include "tests/explore/scenario.h"

static struct sync_u32 flags[2];
static struct sync_lock lock = SYNC_LOCK_INIT("litmus", SYNC_RANK_CALLER);
static uint32_t seen[2];

/* Not static, so that the compiler keeps every access. */
extern union data {
    uint64_t whole;
    uint8_t bytes[8];
} data;
union data data;

/* Store buffering: each CPU raises its flag and looks at the other's. One must see it raised. */

static void buffer_stores(unsigned cpu)
{
    sync_store_release(&flags[cpu], 1);
    seen[cpu] = sync_load_acquire(&flags[1 - cpu]);
}

static void fence_both(unsigned cpu)
{
    sync_store(&flags[cpu], 1);
    if (cpu == 0)
        HARTWOOD_PORT_FENCE_LIGHT();
    else
        HARTWOOD_PORT_FENCE_HEAVY();
    seen[cpu] = sync_load(&flags[1 - cpu]);
}

static void fence_lightly(unsigned cpu)
{
    sync_store(&flags[cpu], 1);
    HARTWOOD_PORT_FENCE_LIGHT();
    seen[cpu] = sync_load(&flags[1 - cpu]);
}

static void expect_one_seen(void)
{
    REQUIRE(seen[0] || seen[1]);
}

/* Message passing: CPU 0 writes the data and raises a flag, for which CPU 1 waits. */

static void pass(unsigned cpu, bool releases, bool acquires)
{
    if (cpu == 0) {
        data.whole = 1;
        if (releases)
            sync_store_release(&flags[0], 1);
        else
            sync_store(&flags[0], 1);
        return;
    }
    while ((acquires ? sync_load_acquire(&flags[0]) : sync_load(&flags[0])) == 0)
        hartwood_port_relax(0);
    seen[1] = data.bytes[3];
}

static void pass_well(unsigned cpu)
{
    pass(cpu, true, true);
}

static void pass_without_release(unsigned cpu)
{
    pass(cpu, false, true);
}

static void pass_without_acquire(unsigned cpu)
{
    pass(cpu, true, false);
}

/* A CPU never sees one word go backward. */
static void read_twice(unsigned cpu)
{
    if (cpu == 0) {
        sync_store(&flags[0], 1);
        sync_store(&flags[0], 2);
        return;
    }
    const uint32_t first = sync_load(&flags[0]);
    REQUIRE(sync_load(&flags[0]) >= first);
}

static void write_neighbours(unsigned cpu)
{
    data.bytes[cpu] = 1;
}

static void add_with_lock(unsigned cpu)
{
    const unsigned long saved = sync_lock_irq(&lock);
    data.whole += cpu;
    sync_unlock_irq(&lock, saved);
}

static void clear_and_read(unsigned cpu)
{
    if (cpu == 0)
        __builtin_memset(&data, 0, sizeof(data));
    else
        seen[1] = data.bytes[7];
}

static void read_atomic_plainly(unsigned cpu)
{
    if (cpu == 0)
        sync_store(&flags[0], 1);
    else
        seen[1] = flags[0].value;
}

#define LITMUS(title, ...)                                                                         \
    &(const struct scenario)                                                                       \
    {                                                                                              \
        .name = (title), .cpus = 2, .pages = 24, .preemptions = 3, .weak_preemptions = 3,          \
        __VA_ARGS__                                                                                \
    }

const struct scenario *const scenarios[] = {
    LITMUS("no-fences", .run = buffer_stores, .verify = expect_one_seen),
    LITMUS("fences", .run = fence_both, .verify = expect_one_seen),
    LITMUS("light-fences", .run = fence_lightly, .verify = expect_one_seen),
    LITMUS("message", .run = pass_well),
    LITMUS("no-release", .run = pass_without_release),
    LITMUS("no-acquire", .run = pass_without_acquire),
    LITMUS("coherence", .run = read_twice),
    LITMUS("neighbours", .run = write_neighbours),
    LITMUS("locked", .run = add_with_lock),
    LITMUS("memset", .run = clear_and_read),
    LITMUS("plain-read", .run = read_atomic_plainly),
    NULL,
};
