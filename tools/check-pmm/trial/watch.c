#include "tools/check-pmm/trial/watch.h"

#include <pthread.h>
#include <sanitizer/asan_interface.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <unwind.h>

/* A step is a basic block of the manager. Counting them makes the verdict the same everywhere. */
#define CALL_STEPS      300000000U
#define IMPATIENT_STEPS 5000000U
#define TRIAL_STEPS     200000000U /* after these a trial makes no more calls */
#define LOOP_SAMPLES    2000U /* steps of an endless loop that are looked at, to find its place */

bool watch_impatient, watch_mends_lists;
uint64_t watch_start_steps;
void (*watch_on_fault)(void);

static pthread_mutex_t lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
/* Guarded by `lock`, as are the model and the outcome. */
static uint64_t steps, step_limit = UINT64_MAX;

void watch_lock(void)
{
    pthread_mutex_lock(&lock);
}

void watch_unlock(void)
{
    pthread_mutex_unlock(&lock);
}

static _Unwind_Reason_Code record_frame(struct _Unwind_Context *context, void *trace_pointer)
{
    struct backtrace *const trace = trace_pointer;
    int interrupted = 0;
    const uintptr_t address = _Unwind_GetIPInfo(context, &interrupted);
    /* The symbolizer takes each for a return address, and looks just before it. */
    trace->frames[trace->count++] = address + (interrupted ? sizeof(uint16_t) : 0);
    return trace->count < SYNC_COUNT_OF(trace->frames) ? _URC_NO_REASON : _URC_END_OF_STACK;
}

/* ucore/list.h calls it before it links an entry to itself. Returns whether to leave that out. */
int watch_self_link(int is_own_position);
int watch_self_link(int is_own_position)
{
    if (outcome->self_link.count == 0) {
        _Unwind_Backtrace(record_frame, &outcome->self_link);
        outcome->added_after_itself = is_own_position != 0;
    }
    return watch_mends_lists;
}

/* Many labs copy a whole name field from a shorter literal. It is wrong, but does no harm there. */
void watch_copy(const void *from, unsigned long size)
{
    void *const past = size <= LAB_PAGE_SIZE ? __asan_region_is_poisoned((void *)from, size) : NULL;
    char variable[8] = "";
    if (past != NULL)
        __asan_locate_address((void *)from, variable, sizeof(variable), NULL, NULL);
    if (strncmp(variable, "*.LC", 4) != 0)
        return;
    __asan_unpoison_memory_region(from, size);
    if (outcome->long_copy.count == 0)
        _Unwind_Backtrace(record_frame, &outcome->long_copy);
}

static _Noreturn void fail(enum fault fault, const char *format, va_list arguments)
{
    outcome->fault = fault;
    outcome->steps = steps;
    vsnprintf(outcome->detail, sizeof(outcome->detail), format, arguments);
    if (watch_on_fault != NULL)
        watch_on_fault();
    if (outcome->function != NULL && outcome->place.count == 0)
        _Unwind_Backtrace(record_frame, &outcome->place);
    _exit(0);
}

void watch_fail(enum fault fault, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fail(fault, format, arguments);
}

void watch_panic(const char *format, va_list arguments)
{
    fail(PANIC, format, arguments);
}

void watch_finish(void)
{
    outcome->steps = steps;
    outcome->finished = true;
    _exit(0);
}

int watch_print(const char *format, va_list arguments)
{
    if (outcome->stage != IN_CHECK)
        return 0;
    char text[sizeof(outcome->output) / 2];
    const int length = vsnprintf(text, sizeof(text), format, arguments);
    const size_t added = strlen(text);
    const size_t had = strlen(outcome->output);
    const size_t kept = min_size(had, sizeof(outcome->output) - 1 - added);
    memmove(outcome->output, outcome->output + had - kept, kept);
    memcpy(outcome->output + kept, text, added + 1);
    steps += 200; /* or a loop that prints would take minutes to reach the limit */
    return length;
}

static uint64_t call_steps(void)
{
    if (outcome->stage != IN_CALLS)
        return CALL_STEPS + watch_start_steps;
    return watch_impatient ? IMPATIENT_STEPS : CALL_STEPS;
}

void watch_enter(const char *function)
{
    if (steps > TRIAL_STEPS && outcome->call_count > 1) {
        outcome->cut_short = true;
        watch_finish();
    }
    outcome->function = function;
    step_limit = steps + call_steps();
}

void watch_leave(void)
{
    outcome->function = NULL;
}

void watch_add_steps(unsigned count)
{
    steps += count;
}

/* The loop is in the outermost function that still takes steps, and not in a helper that it calls.
 */
static SYNC_NOINLINE void sample_loop(void)
{
    static unsigned samples;
    static struct backtrace outermost;
    struct backtrace here = {0};
    _Unwind_Backtrace(record_frame, &here);
    if (samples++ == 0 || here.count < outermost.count)
        outermost = here;
    if (samples == LOOP_SAMPLES) {
        outcome->place = outermost;
        watch_fail(ENDLESS, "still running after %zu million steps",
                   (size_t)call_steps() / 1000000);
    }
}

/* The compiler calls this at each basic block of the file under test. */
void __sanitizer_cov_trace_pc(void);
void __sanitizer_cov_trace_pc(void)
{
    if (++steps > step_limit)
        sample_loop();
}
