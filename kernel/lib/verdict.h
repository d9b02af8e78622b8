/* How a run of tests ends. */
#ifndef KERNEL_LIB_VERDICT_H
#define KERNEL_LIB_VERDICT_H

#include "kernel/lib/options.h"

enum hartwood_verdict {
    HARTWOOD_FAILED,
    HARTWOOD_PASSED,
    HARTWOOD_ALL_SKIPPED,
    HARTWOOD_REFUSED, /* the load cannot run, and an error has said why */
};

/* Runs what the options select, on CPU 0. */
typedef enum hartwood_verdict hartwood_runner(const struct hartwood_options *options);

#endif
