/* Sizes and zones, as the boot log, the monitor and hartwood-sim all print them. */
#ifndef KERNEL_LIB_SUMMARY_H
#define KERNEL_LIB_SUMMARY_H

#include <hartwood/stats.h>

/* Returned by value, so that `hartwood_size(bytes).text` can be an argument of sync_printf. */
struct hartwood_size {
    char text[16];
};

/* "512 B", "16 KiB", "126.5 MiB": rounded down to a tenth. */
struct hartwood_size hartwood_size(uint64_t bytes);

/* Prints a `zone` line for each zone of the running allocator, then the totals. */
void hartwood_print_zones(void);

/* "2 shrinks, 1 use of the reserve, 0 failures": how many more `now` counts than `before`. */
struct hartwood_shortages {
    char text[112];
};
struct hartwood_shortages hartwood_shortages(const struct mm_stats *before,
                                             const struct mm_stats *now);

#endif
