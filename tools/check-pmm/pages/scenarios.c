/* The sequences of calls. They free whole allocations only, with the size that was asked for. */
#include "tools/check-pmm/pages/scenarios.h"

#include "tools/check-pmm/trial/watch.h"

#include <pthread.h>
#include <sched.h>

#define THREADS 4

struct scenario {
    void (*play)(const struct scenario *scenario, size_t capacity);
    const char *script;
    size_t size;
    size_t calls;
    uint64_t seed;
    bool is_long;
};

struct performance {
    const struct scenario *scenario;
    size_t capacity;
};

/* Live allocations, by id. Guarded by the trial's lock. */
static size_t live[MAX_CALLS], live_count;

void replay(const void *plan_pointer)
{
    const struct plan *const plan = plan_pointer;
    static size_t new_id[MAX_CALLS]; /* plus one; 0 if the allocation was dropped or failed */
    for (const struct call *call = plan->calls; call < plan->calls + plan->count; call++) {
        if (call->kind == ALLOC)
            new_id[call->id] = model_alloc(call->n) + 1;
        else if (new_id[call->id] != 0)
            model_free(new_id[call->id] - 1);
    }
}

static bool take(size_t n)
{
    const size_t id = model_suspicious() ? NO_PAGE : model_alloc(n);
    if (id != NO_PAGE)
        live[live_count++] = id;
    return id != NO_PAGE;
}

static void give_back(size_t index)
{
    if (!model_suspicious() && model_free(live[index]))
        live[index] = live[--live_count];
}

static void give_back_all(void)
{
    for (size_t index = live_count; index-- > 0;)
        give_back(index);
}

/* A digit asks for so many pages, and a letter frees an allocation: `a` the first. */
static void scripted(const struct scenario *scenario, size_t capacity)
{
    (void)capacity;
    size_t ids[8] = {0}, count = 0;
    for (const char *step = scenario->script; *step != '\0' && !model_suspicious(); step++) {
        if (*step <= '9')
            ids[count++] = model_alloc((size_t)(*step - '0'));
        else if (ids[*step - 'a'] != NO_PAGE)
            model_free(ids[*step - 'a']);
    }
}

static void one_at_a_time(const struct scenario *scenario, size_t capacity)
{
    for (size_t n = 1; n <= min_size(capacity, scenario->size); n += 1 + n / 4) {
        take(n);
        give_back_all();
    }
}

static void too_large(const struct scenario *scenario, size_t capacity)
{
    take(capacity + 1);
    take(scenario->size);
    take(capacity);
    give_back_all();
}

/* Fills memory with about `size` equal blocks, frees every other one and asks for a larger one. */
static void comb(const struct scenario *scenario, size_t capacity)
{
    const size_t n = power_above(capacity / scenario->size);
    while (take(n))
        continue;
    for (size_t index = live_count; index >= 2; index -= 2)
        give_back(index - 2);
    take(2 * n);
    take(n + 1);
    give_back_all();
}

static void every_page(const struct scenario *scenario, size_t capacity)
{
    (void)capacity;
    while (take(scenario->size))
        continue;
    give_back_all();
}

static void random_call(size_t largest, bool growing, uint64_t *random)
{
    if (live_count != 0 && next_random(random) % 10 >= (growing ? 7U : 3U)) {
        give_back(next_random(random) % live_count);
        return;
    }
    const size_t power = (size_t)1 << next_random(random) % (floor_log2(largest) + 1);
    take(next_random(random) % 2 == 0 ? power : 1 + next_random(random) % power);
}

static void churn(const struct scenario *scenario, size_t capacity)
{
    uint64_t random = scenario->seed;
    for (size_t call = 0; call < scenario->calls; call++)
        random_call(min_size(capacity, scenario->size), call * 5 / scenario->calls % 2 == 0,
                    &random);
    if (scenario->seed % 2 == 0)
        give_back_all();
}

static void *churn_in_thread(void *scenario_pointer)
{
    const struct scenario *const scenario = scenario_pointer;
    uint64_t random = scenario->seed;
    for (size_t call = 0; call < scenario->calls; call++) {
        watch_lock();
        random_call(scenario->size, call < scenario->calls / 2, &random);
        watch_unlock();
        if (call % 64 == 0)
            sched_yield();
    }
    return NULL;
}

/* The trace keeps the order in which they got the lock, so that one thread can replay it. */
static void threads(const struct scenario *scenario, size_t capacity)
{
    (void)capacity;
    pthread_t ids[THREADS];
    struct scenario parts[THREADS];
    size_t started = 0;
    for (; started < THREADS; started++) {
        parts[started] = *scenario;
        parts[started].seed += started;
        if (pthread_create(&ids[started], NULL, churn_in_thread, &parts[started]) != 0)
            break;
    }
    outcome->cut_short = started < THREADS;
    while (started-- > 0)
        pthread_join(ids[started], NULL);
    give_back_all();
}

/* Short ones first: their faults shrink fastest. */
static const struct scenario scenarios[] = {
    {scripted, .script = "1a"},
    {scripted, .script = "3a"},
    {scripted, .script = "11ab"},
    {scripted, .script = "11ba"},
    {scripted, .script = "111ac"},
    {scripted, .script = "112ac"},
    {one_at_a_time, .size = LAB_PAGES},
    {too_large, .size = 1 << 20},
    {comb, .size = 8},
    {churn, .size = 4, .calls = 20, .seed = 1},
    {churn, .size = 8, .calls = 60, .seed = 2},
    {churn, .size = 2, .calls = 200, .seed = 3},
    {churn, .size = LAB_PAGES, .calls = 200, .seed = 4},
    {churn, .size = 16, .calls = 600, .seed = 5},
    {comb, .size = 512},
    {churn, .size = 8, .calls = 4000, .seed = 6, .is_long = true},
    {churn, .size = 1024, .calls = 3000, .seed = 7, .is_long = true},
    {churn, .size = LAB_PAGES, .calls = 1000, .seed = 8, .is_long = true},
    {every_page, .size = 1, .is_long = true},
    {threads, .size = 64, .calls = 500, .seed = 9, .is_long = true},
};

static void perform(const void *performance_pointer)
{
    const struct performance *const performance = performance_pointer;
    performance->scenario->play(performance->scenario, performance->capacity);
    if (!model_suspicious())
        model_take_all(power_below(performance->capacity));
}

enum fault run_scenarios(const struct layout *layout, unsigned features, bool thorough)
{
    bool cut_short = false;
    for (size_t i = 0; i < SYNC_COUNT_OF(scenarios) && (thorough || !scenarios[i].is_long); i++) {
        const struct performance performance = {&scenarios[i], layout->capacity};
        if (model_run(layout, features, perform, &performance) != NO_FAULT)
            return outcome->fault;
        cut_short |= outcome->cut_short;
    }
    outcome->cut_short = cut_short;
    return NO_FAULT;
}
