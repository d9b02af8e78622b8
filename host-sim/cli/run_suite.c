/* hartwood-sim and hartwood-sim stress: what `make qemu` and `make stress` run in the kernel. */
#include "host-sim/cli/commands.h"
#include "kernel/lib/summary.h"
#include "tests/stress/load.h"
#include "tests/stress/plan.h"
#include "tests/suite/misuse.h"
#include "tests/suite/suite.h"

#include <hartwood/sim.h>

#include <stdio.h>
#include <string.h>

static const char stress_usage[] =
    "usage: hartwood-sim stress [OPTION=VALUE...]\n"
    "\n"
    "Runs a workload on each CPU, checks every block, and reports on each CPU and zone.\n"
    "\n"
    "  load=mixed      one workload for all, or load=0-1:pages,2:producer,3:consumer\n"
    "  bytes=16-4096   the sizes of objects\n"
    "  pages=1-8       the lengths of runs\n"
    "  live=256        how many allocations each CPU holds\n"
    "  seconds=3       how long it runs\n"
    "  calls=N         calls on each CPU that is not idle, in place of seconds=\n"
    "\n"
    "It also takes cpus=, mem=, nodes=, zones=, pcp= and seed=; see hartwood-sim --help.\n";

static int commit_misuse(const char *kind)
{
    if (suite_commit_misuse(kind)) {
        fprintf(stderr, "hartwood-sim: crash=%s went unnoticed%s\n", kind,
                HARTWOOD_DEBUG ? "" : "; it takes the checking build: make DEBUG=1");
        return 1;
    }
    fprintf(stderr, "hartwood-sim: crash= takes a misuse from docs/debugging.md, not \"%s\"\n",
            kind);
    return 2;
}

static int run(int argc, char *const *argv, struct hartwood_options options)
{
    /* Chosen before the start, since the allocator's secret follows from it too. */
    options.has_seed = true;
    options.seed = suite_fresh_seed();
    const int status = start_machine(argc, argv, &options);
    if (status != 0)
        return status;
    if (options.crash[0] != '\0')
        return commit_misuse(options.crash);

    hartwood_print_zones();
    const enum hartwood_verdict verdict = suite_judge(&options, NULL);
    sim_stop();
    puts(verdict == HARTWOOD_PASSED ? "RESULT: PASS" : "RESULT: FAIL");
    return verdict == HARTWOOD_PASSED ? 0 : verdict == HARTWOOD_REFUSED ? 2 : 1;
}

int command_suite(int argc, char *const *argv)
{
    return run(argc, argv, (struct hartwood_options){0});
}

int command_stress(int argc, char *const *argv)
{
    for (int i = 0; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            puts(stress_usage);
            plan_print_choices();
            return 0;
        }
    }
    return run(argc, argv, (struct hartwood_options){.load = LOAD_DEFAULT});
}
