/*
 * Weak memory for the explorer's CPUs: every access of the code under test arrives here and goes to
 * the model. Atomic ones come from weak_builtins.h. Plain ones come from the calls that
 * -fsanitize=thread makes the compiler insert, for this file stands in for that runtime.
 */
#include "tests/explore/memory.h"

#include "sync/base.h"
#include "tests/explore/cpus.h"
#include "tests/explore/failure.h"
#include "tests/explore/schedule.h"
#include "tests/weak/fences.h"
#include "tests/weak/model.h"

#include <string.h>

#define SITE __builtin_return_address(0)

_Static_assert(CPUS_MAX <= MODEL_CPUS, "the model needs a thread for each CPU");

const bool memory_is_weak = true;

const struct fences *weak_fences = &default_fences;

static bool running; /* otherwise one CPU is alone, and memory is just memory */
static struct memory_span racy;
static bool got_old_value[CPUS_MAX]; /* from its latest load */
static uint64_t channels[MEMORY_CHANNELS];

void memory_begin(struct memory_span contested)
{
    model_reset();
    running = true;
    racy = contested;
    memset(got_old_value, 0, sizeof(got_old_value));
    weak_fences = schedule_choose(2) == 0 ? &host_fences : &default_fences;
    cpus_note(weak_fences->story, NULL);
}

void memory_end(void)
{
    running = false;
}

static struct model_access access_to(const void *start, size_t bytes, const void *site)
{
    return (struct model_access){cpus_current(), (uintptr_t)start, bytes, site};
}

static void report(struct model_race race, struct model_access access, bool writes)
{
    if (race.site == NULL || racy.bytes != 0)
        return;
    cpus_note(writes ? "writes in" : "reads in", access.site);
    cpus_act_as(race.cpu);
    cpus_note(race.wrote ? "had written there in" : "had read there in", race.site);
    fail("data race: cpu %u %s %zu byte%s at %p, and nothing orders that after a %s by cpu %u",
         access.cpu, writes ? "writes" : "reads", access.bytes, access.bytes == 1 ? "" : "s",
         (void *)access.address, race.wrote ? "write" : "read", race.cpu);
}

static void use_plainly(const void *start, size_t bytes, bool writes, const void *site)
{
    if (!running)
        return;
    if ((uintptr_t)start - (uintptr_t)racy.start < racy.bytes)
        cpus_step((const void *)align_down((uintptr_t)start, sizeof(uint64_t)), sizeof(uint64_t),
                  site);
    const struct model_access access = access_to(start, bytes, site);
    report(writes ? model_write(access) : model_read(access), access, writes);
}

void memory_read(const void *start, size_t bytes)
{
    use_plainly(start, bytes, false, SITE);
}

void memory_write(const void *start, size_t bytes)
{
    use_plainly(start, bytes, true, SITE);
}

static struct model_word *word_at(const void *address, size_t bytes, bool stores, const void *site)
{
    const struct model_access access = access_to(address, bytes, site);
    struct model_word *word;
    report(model_use_word(access, stores, &word), access, stores);
    got_old_value[access.cpu] = false;
    return word;
}

void memory_send(unsigned channel)
{
    if (running)
        model_update(cpus_current(), word_at(&channels[channel], sizeof(*channels), true, SITE), 0,
                     __ATOMIC_RELEASE);
}

void memory_receive(unsigned channel)
{
    if (running)
        model_fail_update(cpus_current(),
                          word_at(&channels[channel], sizeof(*channels), false, SITE),
                          __ATOMIC_ACQUIRE);
}

/* A CPU that saw an old value must look again: the store that it waits for may have happened. */
void hartwood_port_relax(unsigned long spins)
{
    (void)spins;
    if (running)
        model_yield(cpus_current());
    if (!running || !got_old_value[cpus_current()])
        cpus_wait();
}

/* Atomic operations */

static uint64_t peek(const void *word, size_t bytes)
{
    return bytes == sizeof(uint32_t) ? *(const uint32_t *)word : *(const uint64_t *)word;
}

/* Returns the value as the word holds it. */
static uint64_t poke(void *word, size_t bytes, uint64_t value)
{
    if (bytes == sizeof(uint32_t))
        return *(uint32_t *)word = (uint32_t)value;
    return *(uint64_t *)word = value;
}

uint64_t weak_load(const void *word, size_t bytes, int order)
{
    if (!running)
        return peek(word, bytes);
    cpus_step(word, bytes, SITE);
    bool *const is_old = &got_old_value[cpus_current()];
    const uint64_t value =
        model_load(cpus_current(), word_at(word, bytes, false, SITE), order, is_old);
    if (*is_old)
        cpus_note("gets an old value in", SITE);
    return value;
}

void weak_store(void *word, size_t bytes, uint64_t value, int order)
{
    cpus_step(word, bytes, SITE);
    struct model_word *const modelled = running ? word_at(word, bytes, true, SITE) : NULL;
    value = poke(word, bytes, value);
    if (running)
        model_store(cpus_current(), modelled, value, order);
}

static void replace(void *word, size_t bytes, uint64_t value, int order, const void *site)
{
    struct model_word *const modelled = running ? word_at(word, bytes, true, site) : NULL;
    value = poke(word, bytes, value);
    if (running)
        model_update(cpus_current(), modelled, value, order);
}

uint64_t weak_update(void *word, size_t bytes, enum weak_update how, uint64_t operand, int order)
{
    cpus_step(word, bytes, SITE);
    const uint64_t old = peek(word, bytes);
    const uint64_t results[] = {
        [WEAK_ADD] = old + operand,
        [WEAK_OR] = old | operand,
        [WEAK_AND] = old & operand,
        [WEAK_XOR] = old ^ operand,
    };
    replace(word, bytes, results[how], order, SITE);
    return old;
}

bool weak_compare_swap(void *word, size_t bytes, void *expected, uint64_t desired, int order,
                       int failure_order)
{
    cpus_step(word, bytes, SITE);
    const uint64_t found = peek(word, bytes);
    if (found == peek(expected, bytes)) {
        replace(word, bytes, desired, order, SITE);
        return true;
    }
    if (running)
        model_fail_update(cpus_current(), word_at(word, bytes, false, SITE), failure_order);
    poke(expected, bytes, found);
    return false;
}

/* Relacy orders full fences as they run, so another CPU must be able to get in before one. */
void weak_fence(int order)
{
    cpus_step(NULL, 0, SITE);
    if (running)
        model_fence(cpus_current(), order);
}

void weak_fence_everywhere(void)
{
    weak_fence(__ATOMIC_SEQ_CST);
    if (!running)
        return;
    for (unsigned cpu = 0; cpu < CPUS_MAX; cpu++)
        model_fence(cpu, __ATOMIC_SEQ_CST);
    model_fence(cpus_current(), __ATOMIC_SEQ_CST);
}

/* Plain accesses */

#define RUNTIME(declaration)                                                                       \
    declaration;                                                                                   \
    declaration

#define RUNTIME_FOR(bytes)                                                                         \
    RUNTIME(void __tsan_read##bytes(void *start))                                                  \
    {                                                                                              \
        use_plainly(start, bytes, false, SITE);                                                    \
    }                                                                                              \
    RUNTIME(void __tsan_write##bytes(void *start))                                                 \
    {                                                                                              \
        use_plainly(start, bytes, true, SITE);                                                     \
    }

RUNTIME_FOR(1)
RUNTIME_FOR(2)
RUNTIME_FOR(4)
RUNTIME_FOR(8)
RUNTIME_FOR(16)

RUNTIME(void __tsan_read_range(void *start, size_t bytes))
{
    use_plainly(start, bytes, false, SITE);
}

RUNTIME(void __tsan_write_range(void *start, size_t bytes))
{
    use_plainly(start, bytes, true, SITE);
}

RUNTIME(void __tsan_init(void))
{
}

RUNTIME(void *weak_memset(void *start, int byte, size_t bytes))
{
    use_plainly(start, bytes, true, SITE);
    return memset(start, byte, bytes);
}

RUNTIME(void *weak_memcpy(void *to, const void *from, size_t bytes))
{
    use_plainly(from, bytes, false, SITE);
    use_plainly(to, bytes, true, SITE);
    return memcpy(to, from, bytes);
}
