/* hartwood-sim monitor: the kernel's monitor, on a terminal that is always left as it was found. */
#include "kernel/monitor/monitor.h"
#include "host-sim/cli/commands.h"
#include "host-sim/lib/sim_private.h"
#include "kernel/lib/summary.h"
#include "sync/base.h"
#include "tests/suite/suite.h"

#include <hartwood/sim.h>

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#define SPARE_BYTES ((size_t)1 << 30) /* for `memory add` */

static const char usage[] =
    "usage: hartwood-sim monitor [OPTION=VALUE...]\n"
    "\n"
    "Starts a simulated machine and reads commands, typed or piped in; `help` lists them.\n"
    "The options are cpus=, mem=, nodes=, zones=, pcp=, seed= and seconds=.\n"
    "With pcp=off, each alloc and free splits or merges a block at once.\n";

/* Written before any handler is installed. */
static struct termios original, unbuffered;
static struct sigaction earlier[NSIG];

static void restore_terminal(void)
{
    tcsetattr(STDIN_FILENO, TCSANOW, &original);
}

/* Lets the signal have its usual effect. After Ctrl-Z and `fg`, that returns here. */
static void pass_on(int signal_number)
{
    const int saved_errno = errno;
    struct sigaction ours;
    restore_terminal();
    sigaction(signal_number, &earlier[signal_number], &ours);
    raise(signal_number);
    sigaction(signal_number, &ours, NULL);
    tcsetattr(STDIN_FILENO, TCSANOW, &unbuffered);
    errno = saved_errno;
}

/* The monitor edits and echoes by itself. Ctrl-C stays a signal, so it also ends a long stress. */
static void take_terminal(void)
{
    static const int signals[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGILL,  SIGABRT, SIGBUS,  SIGFPE,
                                  SIGSEGV, SIGPIPE, SIGALRM, SIGTERM, SIGTSTP, SIGUSR1, SIGUSR2};
    if (tcgetattr(STDIN_FILENO, &original) != 0)
        return; /* not a terminal */
    unbuffered = original;
    unbuffered.c_lflag &= ~(tcflag_t)(ICANON | ECHO | IEXTEN);
    unbuffered.c_cc[VMIN] = 1;
    unbuffered.c_cc[VTIME] = 0;

    const struct sigaction action = {.sa_handler = pass_on, .sa_flags = SA_NODEFER | SA_RESTART};
    for (size_t i = 0; i < SYNC_COUNT_OF(signals); i++)
        sigaction(signals[i], &action, &earlier[signals[i]]);
    atexit(restore_terminal);
    tcsetattr(STDIN_FILENO, TCSANOW, &unbuffered);
}

static enum hartwood_verdict run_tests(const struct hartwood_options *options)
{
    return suite_judge(options, NULL);
}

int command_monitor(int argc, char *const *argv)
{
    for (int i = 0; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            fputs(usage, stdout);
            return 0;
        }
    }
    struct hartwood_options options = {0};
    sim_set_spare_bytes(SPARE_BYTES);
    const int status = start_machine(argc, argv, &options);
    if (status != 0)
        return status;
    take_terminal();
    hartwood_print_zones();
    const bool healthy = monitor_run(&options, run_tests, sim_next_spare);
    sim_stop();
    return healthy ? 0 : 1;
}
