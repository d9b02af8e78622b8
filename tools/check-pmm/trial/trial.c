#include "tools/check-pmm/trial/trial.h"

#include "tools/check-pmm/trial/machine.h"
#include "tools/check-pmm/trial/watch.h"

#include <sanitizer/asan_interface.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE_FAULT_COST  20000U
#define STEPS_PER_SECOND 50000000U /* on a slow and busy host */
#define TRIAL_SECONDS    120       /* for a loop in code whose steps are not counted */

const char *__asan_default_options(void)
{
    return "detect_leaks=0:detect_odr_violation=0:handle_segv=0:handle_sigbus=0:handle_sigfpe=0";
}

void __asan_on_error(void)
{
    outcome->address = (uintptr_t)__asan_get_report_address();
    outcome->address_was_written = __asan_get_report_access_type() != 0;
    watch_fail(CRASH, "AddressSanitizer reports a %s on a %s", __asan_get_report_description(),
               outcome->address_was_written ? "write" : "read");
}

/* NOLINTBEGIN(bugprone-signal-handler,cert-sig30-c): it returns only to a faulting access */
static void on_signal(int number, siginfo_t *info, void *context)
{
    (void)context;
    const uintptr_t address = (uintptr_t)info->si_addr;
    if (number == SIGALRM)
        watch_fail(ENDLESS, "still running after %d seconds", TRIAL_SECONDS);
    if (number == SIGFPE)
        watch_fail(CRASH, "it divides by zero");
    if (number == SIGILL || number == SIGTRAP) /* how -fsanitize=bounds stops */
        watch_fail(CRASH, "an array index is out of bounds");
    if (machine_handle_access(address)) {
        watch_add_steps(PAGE_FAULT_COST);
        return;
    }
    if (info->si_code != SI_KERNEL && address < LAB_PAGES * LAB_PAGE_SIZE / 64)
        watch_fail(CRASH, "it follows a NULL pointer");
    if (address - LAB_RAM_START < LAB_PAGES * LAB_PAGE_SIZE)
        watch_fail(CRASH, "it follows the physical address 0x%lx, to which KADDR was not applied",
                   address);
    watch_fail(CRASH, "it follows a wild pointer, or its recursion overflows the stack");
}
/* NOLINTEND(bugprone-signal-handler,cert-sig30-c) */

static void catch_signals(void)
{
    /* AddressSanitizer has given each thread a signal stack. */
    const struct sigaction action = {.sa_sigaction = on_signal,
                                     .sa_flags = SA_SIGINFO | SA_ONSTACK};
    const int numbers[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGALRM};
    for (size_t i = 0; i < SYNC_COUNT_OF(numbers); i++)
        sigaction(numbers[i], &action, NULL);
    alarm(TRIAL_SECONDS + (unsigned)(watch_start_steps / STEPS_PER_SECOND));
}

enum fault trial_run(struct range range, void (*body)(const void *), const void *argument)
{
    memset(outcome, 0, offsetof(struct outcome, calls));
    outcome->range = range;
    fflush(stdout);
    const pid_t child = fork();
    if (child == 0) {
        close(STDOUT_FILENO); /* only the parent reports */
        close(STDERR_FILENO);
        catch_signals();
        body(argument);
        watch_finish();
    }
    if (child < 0 || waitpid(child, NULL, 0) < 0)
        give_up("check-pmm: fork");
    if (outcome->fault == NO_FAULT && !outcome->finished) {
        outcome->fault = CRASH;
        snprintf(outcome->detail, sizeof(outcome->detail), "it ends the whole program");
    }
    return outcome->fault;
}
