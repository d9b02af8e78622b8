/* Workloads that use objects as programs do: many sizes, many lifetimes, and more than one CPU. */
#include "tools/bench/host.h"

#include <stdatomic.h>
#include <string.h>

#define LIFETIME_SLOTS 96000 /* two CPUs hold about 50 MiB at the peak */
#define SWAP_SLOTS     1024
#define SWAP_ONE_IN    16
#define LARGE_SLOTS    256
#define LARGE_UNIT     64 /* bytes; the script has no room for large sizes */
#define LARGE_STEP     4096
#define BUFFERS        32
#define BUFFER_START   16
#define SESSION_SLOTS  4096
#define SESSION_STEP   ((size_t)4 * SESSION_SLOTS)

static struct bench_choice next_choice(struct bench_lane *lane)
{
    return lane->script[lane->cursor++ % BENCH_SCRIPT_LENGTH];
}

/* The object starts with its size, by which a measurement can tell what a free gives back. */
static void *take(const struct bench_lane *lane, size_t size)
{
    size_t *const object = lane->allocator.allocate(size, 0);
    if (SYNC_UNLIKELY(object == NULL))
        bench_out_of_memory(&lane->allocator);
    *object = size;
    return object;
}

/* Slots past CPU 0's own, which all CPUs of a player reach with atomic exchanges only. */
static _Atomic(void *) *shared_slots(const struct bench_lane *lane, size_t own_slots)
{
    return (_Atomic(void *) *)((lane - lane->cpu)->slots + own_slots);
}

/* Mixed lifetimes */

static void *take_and_write(struct bench_lane *lane)
{
    const size_t number = lane->cursor;
    const size_t scale = number % 100 != 0 ? 1 : number % 10000 != 0 ? 100 : 10000;
    const size_t size = next_choice(lane).size * scale;
    size_t *const object = take(lane, size);
    memset(object + 1, 1, size - sizeof(*object));
    return object;
}

static void fill_lifetimes(struct bench_lane *lane)
{
    for (size_t i = 0; i < LIFETIME_SLOTS; i++)
        lane->slots[i] = take_and_write(lane);
}

/* A round: a random half of the objects dies, and new ones take their places. */
static size_t step_lifetimes(struct bench_lane *lane)
{
    /* The places to refill are listed first, so that no branch on a coin is among the calls. */
    static _Thread_local uint32_t dying[LIFETIME_SLOTS];
    size_t count = 0;
    for (uint32_t i = 0; i < LIFETIME_SLOTS; i++) {
        dying[count] = i;
        count += hartwood_random(&lane->random) >> 31;
    }
    for (size_t i = 0; i < count; i++)
        lane->allocator.release(lane->slots[dying[i]], 0);

    _Atomic(void *) *const swap = shared_slots(lane, LIFETIME_SLOTS);
    for (size_t i = 0; i < count; i++) {
        void *object = take_and_write(lane);
        if (i % SWAP_ONE_IN == 0) /* NULL at first, which every contender's free ignores */
            object = atomic_exchange(&swap[hartwood_random(&lane->random) % SWAP_SLOTS], object);
        lane->slots[dying[i]] = object;
    }
    return count;
}

/* Large objects */

static void fill_large(struct bench_lane *lane)
{
    for (size_t i = 0; i < LARGE_SLOTS; i++)
        lane->slots[i] = take(lane, (size_t)next_choice(lane).size * LARGE_UNIT);
}

static size_t step_large(struct bench_lane *lane)
{
    for (size_t i = 0; i < LARGE_STEP; i++) {
        const struct bench_choice choice = next_choice(lane);
        lane->allocator.release(lane->slots[choice.slot], 0);
        lane->slots[choice.slot] = take(lane, (size_t)choice.size * LARGE_UNIT);
    }
    return LARGE_STEP;
}

/* Growing buffers */

/* They take turns to grow by a quarter, and each is freed when it has reached its final size. */
static size_t step_realloc(struct bench_lane *lane)
{
    size_t final_sizes[BUFFERS];
    for (size_t i = 0; i < BUFFERS; i++) {
        final_sizes[i] = (size_t)next_choice(lane).size * LARGE_UNIT;
        lane->slots[i] = take(lane, BUFFER_START);
    }
    size_t calls = 0;
    for (size_t size = BUFFER_START, growing = BUFFERS; growing != 0; size += size / 4) {
        for (size_t i = 0; i < BUFFERS; i++) {
            if (lane->slots[i] == NULL)
                continue;
            const size_t grown = min_size(size + size / 4, final_sizes[i]);
            char *const buffer = lane->allocator.resize(lane->slots[i], grown, 0);
            if (SYNC_UNLIKELY(buffer == NULL))
                bench_out_of_memory(&lane->allocator);
            if (SYNC_UNLIKELY(*(const size_t *)buffer != BUFFER_START))
                sync_panic("bench: %s changed a growing object", lane->allocator.name);
            memset(buffer + size, 1, grown - size);
            lane->slots[i] = buffer;
            calls++;
            if (grown == final_sizes[i]) {
                lane->allocator.release(buffer, 0);
                lane->slots[i] = NULL;
                growing--;
            }
        }
    }
    return calls;
}

/* A server: each CPU holds one table of objects in its first slot, and one more table waits */

static void *new_session(struct bench_lane *lane)
{
    void **const session = bench_take_scratch(SESSION_SLOTS * sizeof(void *));
    for (size_t i = 0; i < SESSION_SLOTS; i++)
        session[i] = take(lane, next_choice(lane).size);
    return session;
}

static void end_session(const struct bench_lane *lane, void **session)
{
    for (size_t i = 0; i < SESSION_SLOTS; i++)
        lane->allocator.release(session[i], 0);
    bench_give_scratch(session, SESSION_SLOTS * sizeof(void *));
}

static void fill_server(struct bench_lane *lane)
{
    lane->slots[0] = new_session(lane);
    if (lane->cpu == 0)
        atomic_store(shared_slots(lane, 1), new_session(lane));
}

static void empty_server(struct bench_lane *lane)
{
    end_session(lane, lane->slots[0]);
    if (lane->cpu == 0)
        end_session(lane, atomic_load(shared_slots(lane, 1)));
}

/* Takes over the table that waits, which as a rule the other CPU left, and works on it a while. */
static size_t step_server(struct bench_lane *lane)
{
    void **const session = atomic_exchange(shared_slots(lane, 1), lane->slots[0]);
    lane->slots[0] = session;
    for (size_t i = 0; i < SESSION_STEP; i++) {
        const struct bench_choice choice = next_choice(lane);
        lane->allocator.release(session[choice.slot], 0);
        session[choice.slot] = take(lane, choice.size);
    }
    return SESSION_STEP;
}

const struct bench_workload bench_program_workloads[] = {
    {"lifetimes", step_lifetimes, BENCH_RESIDENT, .smallest = 8, .largest = 256,
     .slots = LIFETIME_SLOTS + SWAP_SLOTS, .steps_per_turn = 2, .fill = fill_lifetimes},
    {"random-large", step_large, BENCH_RESIDENT, .smallest = 4096 / LARGE_UNIT,
     .largest = MIB / LARGE_UNIT, .slots = LARGE_SLOTS, .fill = fill_large},
    {"realloc", step_realloc, BENCH_TRANSIENT, .smallest = 256 / LARGE_UNIT,
     .largest = MIB / LARGE_UNIT, .slots = BUFFERS, .steps_per_turn = 4},
    {"server", step_server, BENCH_RESIDENT, .smallest = 8, .largest = 1024, .slots = SESSION_SLOTS,
     .needs_two_cpus = true, .fill = fill_server, .empty = empty_server},
    {0},
};
