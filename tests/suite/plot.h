/*
 * A plot is a few aligned 2 MiB blocks of one zone, which for a while are the only free memory. A
 * test then knows where everything must go, whatever the machine.
 */
#ifndef TESTS_SUITE_PLOT_H
#define TESTS_SUITE_PLOT_H

#include "tests/suite/tools.h"

#define BLOCK_FRAMES ((size_t)512)

struct plot {
    uint64_t first_pfn;
    size_t pages;
    unsigned zone;
};

/* The plot is wholly free at first, and the test must free what it takes. */
typedef void plot_test(const struct plot *plot);

/* Runs the test in a zone of each policy that has room. If none has, the test is skipped. */
void in_each_policy(size_t blocks, plot_test *test);

/* The same in one zone only. */
void in_one_plot(size_t blocks, plot_test *test);

/* Frames are counted from the plot's first. */
struct mm_page *plot_page(const struct plot *plot, size_t frame);
size_t plot_frame(const struct plot *plot, const struct mm_page *page);
bool plot_claim(const struct plot *plot, size_t frame, size_t n);
void plot_free(const struct plot *plot, size_t frame, size_t n);

/* Whether no frame of that 2 MiB block is allocated or cached. */
bool plot_block_is_free(const struct plot *plot, size_t block);

#endif
