#include "tools/bench/contest.h"

#include "kernel/lib/online.h"
#include "kernel/lib/text.h"
#include "sync/print.h"

#include <hartwood/mm.h>

#define SEED            1
#define REHEARSAL_STEPS 16
#define PAGE_REHEARSAL  50000000      /* ns; one step on pages can be very slow */
#define REVISITS        ((uint64_t)2) /* replacements for each slot */
#define FRACTION        1024          /* work is counted in this part of a pair */

/* The CPUs work from when they wake until `end`, and what they do after `start` counts. */
struct turn {
    struct bench_player *player;
    uint64_t start, end;
    unsigned least_steps;
    size_t stack_shift;
    struct {
        uint64_t pairs, timed_work;
    } done[HARTWOOD_MAX_CPUS]; /* each is written by its CPU, once */
};

static void fill(unsigned cpu, void *arg)
{
    const struct bench_player *const player = arg;
    (player->workload->fill != NULL ? player->workload->fill : bench_fill)(&player->lanes[cpu]);
}

static void empty(unsigned cpu, void *arg)
{
    const struct bench_player *const player = arg;
    (player->workload->empty != NULL ? player->workload->empty : bench_empty)(&player->lanes[cpu]);
}

static size_t slots_that_fit(const struct bench_player *player)
{
    const struct bench_workload *const workload = player->workload;
    const size_t share = mm_nr_free_pages() / 4 * 3 / player->cpus;
    size_t slots = workload->slots;
    while (workload->pages && slots > 1 && slots * workload->largest > share)
        slots /= 2;
    return slots;
}

void bench_enter(struct bench_player *player)
{
    const struct bench_workload *const workload = player->workload;
    const size_t slots = slots_that_fit(player);
    uint64_t random = SEED;
    player->script = bench_take_scratch(BENCH_SCRIPT_LENGTH * sizeof(*player->script));
    for (size_t i = 0; i < BENCH_SCRIPT_LENGTH; i++) {
        const unsigned size = bench_random_size(&random, workload->smallest, workload->largest);
        player->script[i].size = size & 0x7fff;
        player->script[i].slot = hartwood_random(&random) % slots & 0x1ffff;
    }
    player->lanes = bench_take_scratch(player->cpus * sizeof(*player->lanes));
    for (unsigned cpu = 0; cpu < player->cpus; cpu++) {
        player->lanes[cpu] = (struct bench_lane){
            .allocator = player->allocator,
            .workload = workload,
            .cpu = cpu,
            .script = player->script,
            .slots = bench_take_scratch(slots * sizeof(void *)),
            .slot_count = slots,
            .size = workload->smallest,
            .cursor = cpu * BENCH_SCRIPT_LENGTH / player->cpus,
            .random = SEED + cpu,
        };
    }
    if (workload->kind == BENCH_RESIDENT)
        hartwood_run_on_ranks(player->cpus, fill, player);
}

void bench_leave(struct bench_player *player)
{
    if (player->workload->kind == BENCH_RESIDENT)
        hartwood_run_on_ranks(player->cpus, empty, player);
    for (unsigned cpu = 0; cpu < player->cpus; cpu++)
        bench_give_scratch(player->lanes[cpu].slots,
                           player->lanes[cpu].slot_count * sizeof(void *));
    bench_give_scratch(player->lanes, player->cpus * sizeof(*player->lanes));
    bench_give_scratch(player->script, BENCH_SCRIPT_LENGTH * sizeof(*player->script));
}

/* Scales what was done to the length of the turn, so that it adds up with the other CPUs'. */
static void play_whole_steps(struct turn *turn, struct bench_lane *lane)
{
    const struct bench_workload *const workload = lane->workload;
    workload->step(lane);
    uint64_t pairs = 0;
    const uint64_t before = hartwood_nanoseconds();
    for (unsigned step = 0; step < workload->steps_per_turn; step++)
        pairs += workload->step(lane);
    const uint64_t elapsed = max_size(1, hartwood_nanoseconds() - before);
    turn->done[lane->cpu].timed_work = pairs * FRACTION * (turn->end - turn->start) / elapsed;
}

static void play(unsigned cpu, void *arg)
{
    struct turn *const turn = arg;
    const struct bench_workload *const workload = turn->player->workload;
    struct bench_lane *const lane = &turn->player->lanes[cpu];
    /* A stack that shares its low address bits with a contender's data would slow that one down. */
    volatile char *const shift = __builtin_alloca(turn->stack_shift + 1);
    *shift = 0;

    if (workload->kind == BENCH_HANDOFF && (cpu | 1) >= turn->player->cpus)
        return;
    if (workload->kind == BENCH_HANDOFF && cpu % 2 == 1) {
        bench_consume(lane - 1);
        return;
    }
    if (workload->steps_per_turn != 0 && turn->least_steps == 0) {
        play_whole_steps(turn, lane);
        return;
    }
    uint64_t pairs = 0;
    uint64_t timed_work = 0;
    uint64_t now = hartwood_nanoseconds();
    for (unsigned steps = 0; now < turn->end || steps < turn->least_steps; steps++) {
        const uint64_t before = now;
        const size_t count = workload->step(lane);
        now = hartwood_nanoseconds();
        pairs += count;
        /* A step that straddles an end of the turn counts in proportion. */
        const uint64_t from = max_size(before, turn->start);
        const uint64_t to = min_size(now, turn->end);
        if (from < to)
            timed_work += count * FRACTION * (to - from) / (now - before);
    }
    if (workload->kind == BENCH_HANDOFF)
        bench_end_handoff(lane);
    turn->done[cpu].pairs = pairs;
    turn->done[cpu].timed_work = timed_work;
}

/* Leaves the sums in done[0]. */
static void take_turn(struct turn *turn)
{
    const struct bench_player *const player = turn->player;
    for (unsigned cpu = 0; cpu < player->cpus; cpu++) {
        sync_store(&player->lanes[cpu].produced, 0);
        sync_store(&player->lanes[cpu].consumed, 0);
    }
    hartwood_run_on_ranks(player->cpus, play, turn);
    for (unsigned cpu = 1; cpu < player->cpus; cpu++) {
        turn->done[0].pairs += turn->done[cpu].pairs;
        turn->done[0].timed_work += turn->done[cpu].timed_work;
    }
}

uint64_t bench_run_steps(struct bench_player *player, unsigned steps)
{
    struct turn turn = {.player = player, .least_steps = steps};
    take_turn(&turn);
    return turn.done[0].pairs;
}

/* The warm-up alone is too short to come to each of many slots. */
static void revisit_slots(struct bench_player *player)
{
    const struct bench_workload *const workload = player->workload;
    if (workload->kind != BENCH_RESIDENT || workload->steps_per_turn != 0)
        return;
    for (uint64_t pairs = 0; pairs < REVISITS * player->cpus * player->lanes->slot_count;)
        pairs += bench_run_steps(player, 2);
}

static uint64_t time_turn(struct bench_player *player, const struct bench_schedule *schedule,
                          unsigned round)
{
    if (schedule->revisits)
        revisit_slots(player);
    struct turn turn;
    do { /* again, if the host ran something else all the while */
        const uint64_t start = hartwood_nanoseconds() + schedule->warm_up;
        turn = (struct turn){
            .player = player,
            .start = start,
            .end = start + schedule->timed,
            .stack_shift = (size_t)round * 23 * SYNC_CACHE_LINE % MM_PAGE_SIZE,
        };
        take_turn(&turn);
    } while (turn.done[0].timed_work == 0);
    return schedule->timed * 1000 * FRACTION / turn.done[0].timed_work;
}

/* Objects go once through the script, so that the host has faulted their memory in. */
static void rehearse(struct bench_player *player)
{
    const uint64_t end = hartwood_nanoseconds() + PAGE_REHEARSAL;
    for (unsigned step = 0; step < REHEARSAL_STEPS; step++) {
        bench_run_steps(player, 1);
        if (player->workload->pages && hartwood_nanoseconds() > end)
            break;
    }
}

void bench_contest(const char *label, struct bench_player *players, size_t count,
                   const struct bench_schedule *schedule)
{
    for (size_t i = 0; i < count; i++) {
        bench_enter(&players[i]);
        rehearse(&players[i]);
    }
    for (unsigned round = 0; round < schedule->rounds; round++) {
        for (size_t i = 0; i < count; i++) {
            /* The first player rotates and the direction alternates, so nobody always follows. */
            const size_t place = round % 2 == 0 ? i : count - 1 - i;
            struct bench_player *const player = &players[(place + round / 2) % count];
            bench_sample(label, player->allocator.name, time_turn(player, schedule, round));
        }
    }
    for (size_t i = 0; i < count; i++)
        bench_leave(&players[i]);
}

void bench_sample(const char *label, const char *column, uint64_t value)
{
    sync_printf("sample %s %s %llu\n", label, column, (unsigned long long)value);
}

bool bench_selects(const char *part, const char *label)
{
    for (; *label != '\0'; label++) {
        if (text_after(label, part) != NULL)
            return true;
    }
    return false;
}

void bench_expect_free_pages(size_t pages)
{
    mm_drain();
    if (mm_nr_free_pages() != pages)
        sync_panic("bench: %zu pages are free, and %zu were before", mm_nr_free_pages(), pages);
    if (!mm_check())
        sync_panic("bench: the allocator is damaged");
}
