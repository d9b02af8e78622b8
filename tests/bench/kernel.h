/* The benchmarks that run in the kernel, for run=bench. */
#ifndef TESTS_BENCH_KERNEL_H
#define TESTS_BENCH_KERNEL_H

#include "kernel/lib/options.h"

/*
 * Times the workloads that have the text of test= in their names, or with test=instructions/TEXT
 * counts their instructions, and prints the samples. Returns false, having said why, if it cannot.
 */
bool bench_run(const struct hartwood_options *options);

#endif
