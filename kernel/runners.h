/* Tests and benchmarks register themselves here, so the kernel needs to know none of them. */
#ifndef KERNEL_RUNNERS_H
#define KERNEL_RUNNERS_H

#include "kernel/lib/verdict.h"

enum kernel_role {
    KERNEL_RUNS_TESTS,
    KERNEL_RUNS_BENCH,
    KERNEL_RUNS_CRASH, /* the kinds of crash= that kernel/crash.c lacks; skips an unknown one */
};

struct kernel_runner {
    enum kernel_role role;
    hartwood_runner *run;
    /* Optional: how much memory it wants kept out of the allocator, to add while it runs. */
    uint64_t (*bytes_aside)(const struct hartwood_options *options);
};

/* The linker gathers the entries, between two symbols of kernel.ld. */
#define KERNEL_RUNNER(name)                                                                        \
    static const struct kernel_runner name __attribute__((used, section(".runners")))

/* In a kernel that was linked without one for the role, halts with an error. */
hartwood_runner *kernel_runner(enum kernel_role role);

uint64_t kernel_bytes_to_set_aside(const struct hartwood_options *options);

#endif
