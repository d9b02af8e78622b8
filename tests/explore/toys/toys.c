/* Scenarios whose schedules and failures are known on paper, to test the explorer itself. */
#include "sync/spinlock.h"
#include "tests/explore/scenario.h"

#include <signal.h>

#define STEPS 3

static struct sync_u32 counter;
static struct sync_lock locks[2];
static char order[CPUS_MAX * STEPS + 1];

static void make_locks(void)
{
    locks[0] = locks[1] = (struct sync_lock)SYNC_LOCK_INIT("toy", SYNC_RANK_CALLER);
}

static void take_steps(unsigned cpu)
{
    for (unsigned i = 0; i < STEPS; i++)
        order[sync_fetch_add(&counter, 1)] = (char)('a' + cpu);
}

static void print_order(void)
{
    printf("order %s\n", order);
}

static void add_carelessly(void)
{
    sync_store(&counter, sync_load(&counter) + 1);
}

static void add_without_lock(unsigned cpu)
{
    (void)cpu;
    add_carelessly();
}

static void add_with_lock(unsigned cpu)
{
    const unsigned long saved = sync_lock_irq(&locks[0]);
    add_without_lock(cpu);
    sync_unlock_irq(&locks[0], saved);
}

static void expect_two(void)
{
    REQUIRE(counter.value == 2);
}

static void lock_both(unsigned cpu)
{
    const unsigned long saved = sync_lock_irq(&locks[cpu]);
    sync_lock(&locks[1 - cpu]);
    sync_unlock(&locks[1 - cpu]);
    sync_unlock_irq(&locks[cpu], saved);
}

static void lock_in_handler(void)
{
    add_with_lock(0);
}

static void lock_with_interrupts_on(unsigned cpu)
{
    sync_lock(&locks[cpu]);
    sync_unlock(&locks[cpu]);
}

static void poll_for_ever(unsigned cpu)
{
    while (sync_load(&counter) == cpu)
        continue;
}

static void loop_for_ever(unsigned cpu)
{
    while (*(volatile uint32_t *)&counter.value == cpu)
        continue;
}

static void crash(unsigned cpu)
{
    (void)cpu;
    raise(SIGSEGV);
}

static void leak(unsigned cpu)
{
    (void)mm_kmalloc(cpu + 1, 0);
}

static void scribble(unsigned cpu)
{
    ((char *)mm_page_address(page_of(take_pages(1, 0))))[100 + cpu]++;
}

static void hand_out_twice(unsigned cpu)
{
    mm_free_pages(page_of(take_pages(3, 0)), 3);
    take_pages(3 + cpu, 0);
}

static void ask_too_much(unsigned cpu)
{
    take_pages(100 + cpu, 0);
}

static void free_twice(unsigned cpu)
{
    void *const object = mm_kmalloc(cpu + 1, 0);
    mm_kfree(object);
    mm_kfree(object);
    mm_drain();
}

static void choose_too_widely(unsigned cpu)
{
    (void)schedule_choose(1000 + cpu);
}

#define ANY_TOY(title, count, ...)                                                                 \
    &(const struct scenario)                                                                       \
    {                                                                                              \
        .name = (title), .cpus = (count), .pages = 24, .prepare = make_locks, __VA_ARGS__          \
    }

#define TOY(...) ANY_TOY(__VA_ARGS__, .preemptions = 2)

const struct scenario *const scenarios[] = {
    TOY("orders", 3, .run = take_steps, .verify = print_order),
    ANY_TOY("random-orders", 2, .run = take_steps, .verify = print_order, .random_schedules = 2000),
    TOY("locked", 2, .run = add_with_lock, .verify = expect_two),
    TOY("lost-update", 2, .run = add_without_lock, .verify = expect_two),
    ANY_TOY("random-update", 2, .run = add_without_lock, .verify = expect_two,
            .random_schedules = 999),
    TOY("deadlock", 2, .run = lock_both),
    TOY("masked", 1, .run = add_with_lock, .interrupt = lock_in_handler),
    TOY("unmasked", 1, .run = lock_with_interrupts_on, .interrupt = lock_in_handler),
    TOY("livelock", 1, .run = poll_for_ever),
    TOY("hang", 1, .run = loop_for_ever),
    TOY("crash", 1, .run = crash),
    TOY("leak", 1, .run = leak),
    TOY("scribble", 1, .run = scribble),
    TOY("twice", 1, .run = hand_out_twice),
    TOY("too-much", 1, .run = ask_too_much),
    TOY("panic", 1, .run = free_twice),
    TOY("misuse", 2, .run = free_twice, .is_misuse = true),
    TOY("no-misuse", 1, .run = add_with_lock, .is_misuse = true),
    TOY("too-wide", 1, .run = choose_too_widely),
    NULL,
};
