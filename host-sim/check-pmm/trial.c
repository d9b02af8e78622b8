/* Runs one trial in a child process, so that nothing a manager does outlives it. */
#include "host-sim/check-pmm/checker.h"

#include <pthread.h>
#include <sanitizer/asan_interface.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>
#include <unwind.h>

/* A step is a basic block of the manager. Counting them makes the verdict the same everywhere. */
#define CALL_STEPS      300000000U
#define IMPATIENT_STEPS 5000000U
#define TRIAL_STEPS     200000000U /* after these a trial makes no more calls */
#define PAGE_FAULT_COST 20000U
#define TRIAL_SECONDS   120 /* for a loop in code whose steps are not counted */

struct outcome *outcome;
bool trial_impatient;

static pthread_mutex_t lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
/* Guarded by `lock`, as are the model and the outcome. */
static uint64_t steps, step_limit = UINT64_MAX;

void trial_lock(void)
{
    pthread_mutex_lock(&lock);
}

void trial_unlock(void)
{
    pthread_mutex_unlock(&lock);
}

static _Noreturn void give_up(const char *what)
{
    perror(what);
    exit(2);
}

void *must_allocate(size_t size)
{
    void *const memory = calloc(1, size + 1);
    if (memory == NULL)
        give_up("check-pmm: calloc");
    return memory;
}

struct outcome *outcome_copy(void)
{
    const size_t size = offsetof(struct outcome, calls) + outcome->call_count * sizeof(struct call);
    return memcpy(must_allocate(size), outcome, size);
}

static _Unwind_Reason_Code record_frame(struct _Unwind_Context *context, void *trace_pointer)
{
    struct backtrace *const trace = trace_pointer;
    int interrupted = 0;
    const uintptr_t address = _Unwind_GetIPInfo(context, &interrupted);
    /* The symbolizer takes each for a return address, and looks just before it. */
    trace->frames[trace->count++] = address + (interrupted ? sizeof(uint16_t) : 0);
    return trace->count < COUNT_OF(trace->frames) ? _URC_NO_REASON : _URC_END_OF_STACK;
}

void trial_note_self_link(void);
void trial_note_self_link(void)
{
    if (outcome->self_link.count == 0)
        _Unwind_Backtrace(record_frame, &outcome->self_link);
}

static _Noreturn void fail(enum fault fault, const char *format, va_list arguments)
{
    outcome->fault = fault;
    outcome->steps = steps;
    vsnprintf(outcome->detail, sizeof(outcome->detail), format, arguments);
    outcome->may_fail = model_last_request_may_fail();
    if (outcome->function != NULL)
        _Unwind_Backtrace(record_frame, &outcome->place);
    _exit(0);
}

void trial_fail(enum fault fault, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fail(fault, format, arguments);
}

void trial_panic(const char *format, va_list arguments)
{
    fail(PANIC, format, arguments);
}

void trial_finish(void)
{
    outcome->steps = steps;
    outcome->finished = true;
    _exit(0);
}

int trial_print(const char *format, va_list arguments)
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

static unsigned call_steps(void)
{
    return trial_impatient && outcome->stage == IN_CALLS ? IMPATIENT_STEPS : CALL_STEPS;
}

void trial_enter(const char *function)
{
    if (steps > TRIAL_STEPS && outcome->call_count > 1) {
        outcome->cut_short = true;
        trial_finish();
    }
    outcome->function = function;
    step_limit = steps + call_steps();
}

void trial_leave(void)
{
    outcome->function = NULL;
}

/* The compiler calls this at each basic block of the file under test. */
void __sanitizer_cov_trace_pc(void);
void __sanitizer_cov_trace_pc(void)
{
    if (++steps > step_limit)
        trial_fail(ENDLESS, "still running after %u million steps", call_steps() / 1000000);
}

const char *__asan_default_options(void)
{
    return "detect_leaks=0:detect_odr_violation=0:handle_segv=0:handle_sigbus=0:handle_sigfpe=0";
}

void __asan_on_error(void)
{
    outcome->address = (uintptr_t)__asan_get_report_address();
    trial_fail(CRASH, "AddressSanitizer reports a %s on a %s", __asan_get_report_description(),
               __asan_get_report_access_type() ? "write" : "read");
}

/* NOLINTBEGIN(bugprone-signal-handler,cert-sig30-c): it returns only to a faulting access */
static void on_signal(int number, siginfo_t *info, void *context)
{
    (void)context;
    const uintptr_t address = (uintptr_t)info->si_addr;
    if (number == SIGALRM)
        trial_fail(ENDLESS, "still running after %d seconds", TRIAL_SECONDS);
    if (number == SIGFPE)
        trial_fail(CRASH, "it divides by zero");
    if (number == SIGILL || number == SIGTRAP) /* how -fsanitize=bounds stops */
        trial_fail(CRASH, "an array index is out of bounds");
    if (machine_handle_access(address)) {
        steps += PAGE_FAULT_COST;
        return;
    }
    if (info->si_code != SI_KERNEL && address < LAB_PAGES * LAB_PAGE_SIZE / 64)
        trial_fail(CRASH, "it follows a NULL pointer");
    trial_fail(CRASH, "it follows a wild pointer, or its recursion overflows the stack");
}
/* NOLINTEND(bugprone-signal-handler,cert-sig30-c) */

static void catch_signals(void)
{
    /* AddressSanitizer has given each thread a signal stack. */
    const struct sigaction action = {.sa_sigaction = on_signal,
                                     .sa_flags = SA_SIGINFO | SA_ONSTACK};
    const int numbers[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGALRM};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        sigaction(numbers[i], &action, NULL);
    alarm(TRIAL_SECONDS);
}

void trial_setup(void)
{
    outcome =
        mmap(NULL, sizeof(*outcome), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (outcome == MAP_FAILED)
        give_up("check-pmm: mmap");
}

enum fault trial_run(const struct layout *layout, unsigned features, void (*body)(const void *),
                     const void *argument)
{
    memset(outcome, 0, offsetof(struct outcome, calls));
    outcome->range = layout->range;
    fflush(stdout);
    const pid_t child = fork();
    if (child == 0) {
        close(STDOUT_FILENO); /* only the parent reports */
        close(STDERR_FILENO);
        catch_signals();
        model_start(layout, features);
        body(argument);
        model_finish();
        trial_finish();
    }
    if (child < 0 || waitpid(child, NULL, 0) < 0)
        give_up("check-pmm: fork");
    if (outcome->fault == NO_FAULT && !outcome->finished) {
        outcome->fault = CRASH;
        snprintf(outcome->detail, sizeof(outcome->detail), "it ends the whole program");
    }
    return outcome->fault;
}
