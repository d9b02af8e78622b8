/* hartwood-sim: the kernel's allocator, suite and tools as an ordinary program. */
#include "host-sim/cli/commands.h"
#include "host-sim/replay/command.h"
#include "sync/base.h"

#include <stdio.h>
#include <string.h>

static const struct command {
    const char *name;
    const char *arguments;
    const char *purpose;
    int (*run)(int argc, char *const *argv);
} commands[] = {
    {"stress", "[OPTION...]", "run a load of your choice on each CPU, and report on it",
     command_stress},
    {"memmap", "FILE.dtb", "print what the kernel would find in a device tree", command_memmap},
    {"monitor", "[OPTION...]", "look at the allocator from a prompt", command_monitor},
    {"replay", "FILE", "compare the policies on a Linux kmem trace", command_replay},
};

static int print_help(void)
{
    puts("Hartwood's allocator on threads.\n\n"
         "  hartwood-sim [OPTION...]           run the test suite and the stress, and print TAP");
    for (size_t i = 0; i < SYNC_COUNT_OF(commands); i++)
        printf("  hartwood-sim %-7s %-13s %s\n", commands[i].name, commands[i].arguments,
               commands[i].purpose);
    printf("\nEach command answers --help. Options:\n\n"
           "  cpus=4          simulated CPUs, up to 64\n"
           "  mem=128M        simulated memory\n"
           "  nodes=1         NUMA nodes, up to 16\n"
           "  zones=buddy:50,best-fit:25,first-fit:25\n"
           "                  each node's zones, their shares and their fallback order;\n"
           "                  the policies are %s\n"
           "  pcp=off         no per-CPU page caches\n"
           "  test=PATTERN    which tests run, such as test='stress*'; test=none only starts\n"
           "  seed=N          repeat a run's random choices\n"
           "  seconds=N       the length of the stress\n"
           "  load=WORKLOADS  run this load in place of the tests; see stress --help\n"
           "  crash=KIND      commit a mistake on purpose, to see its report\n"
           "  --help, --version\n",
           hartwood_policy_names().text);
    return 0;
}

static int dispatch(int argc, char *const *argv)
{
    for (size_t i = 0; argc > 0 && i < SYNC_COUNT_OF(commands); i++) {
        if (strcmp(argv[0], commands[i].name) == 0)
            return commands[i].run(argc - 1, argv + 1);
    }
    for (int i = 0; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0 ||
            strcmp(argv[i], "help") == 0)
            return print_help();
        if (strcmp(argv[i], "--version") == 0)
            return puts("hartwood-sim " HARTWOOD_VERSION) == EOF;
    }
    return command_suite(argc, argv);
}

int main(int argc, char **argv)
{
    setvbuf(stdout, NULL, _IOLBF, BUFSIZ); /* progress shows through a pipe too */
    const int status = dispatch(argc - 1, argv + 1);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        fputs("hartwood-sim: could not write all of the output\n", stderr);
        return 1;
    }
    return status;
}
