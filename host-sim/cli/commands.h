/*
 * The subcommands of hartwood-sim. Each takes the arguments after its own name, answers --help, and
 * returns the exit status: 0, 1 for a failure or bad input, 2 for bad usage.
 */
#ifndef HOST_SIM_CLI_COMMANDS_H
#define HOST_SIM_CLI_COMMANDS_H

#include "kernel/lib/options.h"

int command_memmap(int argc, char *const *argv);
int command_monitor(int argc, char *const *argv);
int command_stress(int argc, char *const *argv);

/* What runs when no subcommand is named. */
int command_suite(int argc, char *const *argv);

/*
 * Parses option words and starts a machine from them, with 4 CPUs and 128 MiB unless they say
 * otherwise. Returns 0, or an exit status after printing the cause.
 */
int start_machine(int argc, char *const *argv, struct hartwood_options *options);

#endif
