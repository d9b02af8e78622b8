#include "tests/stress/workloads.h"

#include "sync/print.h"
#include "tests/stress/files.h"
#include "tests/stress/hand_over.h"
#include "tests/stress/varied.h"
#include "tests/suite/suite.h"

/* Each CPU names a zone of its own, or the first zone would serve them all. */
static struct block take_pages(struct worker *worker)
{
    const unsigned flags = MM_ZONE(worker->cpu % worker->zones);
    return worker_alloc_pages(worker, worker_pick(worker, worker->pages), flags);
}

static struct block take_object(struct worker *worker)
{
    return worker_alloc_object(worker, worker_pick(worker, worker->bytes), 0);
}

static struct block take_either(struct worker *worker)
{
    return worker_one_in(worker, 4) ? take_pages(worker) : take_object(worker);
}

/* Allocates until the slots or the memory are full, and then frees a random block to make room. */
static void replace(struct worker *worker, struct block (*take)(struct worker *))
{
    if (worker->slots_used < worker->slot_count) {
        const struct block block = take(worker);
        if (block.kind != BLOCK_NONE) {
            worker->slots[worker->slots_used++] = block;
            return;
        }
    }
    if (worker->slots_used == 0 || worker->calls == worker->quota)
        return;
    struct block *const victim = &worker->slots[random_below(&worker->random, worker->slots_used)];
    struct block *const last = &worker->slots[--worker->slots_used];
    worker_free(worker, *victim);
    *victim = *last;
    *last = (struct block){0};
}

static void step_pages(struct worker *worker)
{
    replace(worker, take_pages);
}

static void step_objects(struct worker *worker)
{
    replace(worker, take_object);
}

static void step_mixed(struct worker *worker)
{
    replace(worker, take_either);
}

static void step_producer(struct worker *worker)
{
    produce(worker, take_either);
}

static const char *pair_up(struct crew *crew)
{
    return hand_over_connect(crew, step_producer, consume);
}

/* The planted race. It is a bug on purpose, so that anyone can see what ThreadSanitizer reports. */

static volatile uint64_t calls_of_all_cpus; /* volatile does not make it safe to share */

static void step_race(struct worker *worker)
{
    const uint64_t calls = worker->calls;
    step_objects(worker);
    calls_of_all_cpus += worker->calls - calls; /* with no lock and no atomic operation */
}

static const char *begin_race(struct crew *crew)
{
    calls_of_all_cpus = 0;
    return crew_count(crew, step_race) < 2 ? "a race takes two CPUs that run it" : NULL;
}

static void end_race(struct crew *crew)
{
    uint64_t calls = 0;
    const struct worker *racer = crew->workers[0];
    for (unsigned left = crew_count(crew, step_race); left != 0; left--) {
        racer = crew_next_with(racer, step_race);
        calls += racer->calls;
    }
    sync_printf("race: the shared counter lost %lu of %lu calls.\n", calls - calls_of_all_cpus,
                calls);
}

const struct workload workloads[] = {
    {"idle", "nothing: the CPU sleeps", .step = NULL},
    {"pages", "holds runs of pages, and replaces them at random", .step = step_pages},
    {"objects", "the same with objects from mm_kmalloc", .step = step_objects},
    {"mixed", "the same with one run for every three objects", .step = step_mixed},
    {"producer", "allocates as mixed does, for a consumer", step_producer, .begin = pair_up},
    {"consumer", "frees what a producer allocated", consume, .begin = pair_up},
    {"varied", "every kind of call and flag, with sizes of its own", .step = step_varied},
    {"pauses", "varied, and calls that pause every CPU", .step = step_with_pauses},
    {"files", "lives off a shared file cache that fills the memory", step_files, begin_files,
     end_files},
    {"race", "a data race on purpose, for make tsan to find", step_race, begin_race, end_race},
    {0},
};
