/* hartwood-sim without a subcommand: the suite that `make qemu` runs in the kernel. */
#include "host-sim/cli/commands.h"
#include "kernel/lib/summary.h"
#include "tests/suite/misuse.h"
#include "tests/suite/suite.h"

#include <hartwood/sim.h>

#include <stdio.h>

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

int command_suite(int argc, char *const *argv)
{
    /* Chosen before the start, since the allocator's secret follows from it too. */
    struct hartwood_options options = {.has_seed = true, .seed = suite_fresh_seed()};
    const int status = start_machine(argc, argv, &options);
    if (status != 0)
        return status;
    if (options.crash[0] != '\0')
        return commit_misuse(options.crash);

    hartwood_print_zones();
    const bool passed = suite_run(&options, NULL);
    sim_stop();
    puts(passed ? "RESULT: PASS" : "RESULT: FAIL");
    return passed ? 0 : 1;
}
