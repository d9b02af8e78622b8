/* hartwood-bench: the tables that the normal build gives on the host. */
#include "tools/bench/host.h"

static const struct bench_table tables[] = {
    {"objects", bench_objects},   {"memory", bench_memory},
    {"pages", bench_page_times},  {"growth", bench_growth},
    {"locks", bench_locks},       {"metadata", bench_metadata},
    {"start-up", bench_start_up}, {"fragmentation", bench_fragmentation},
    {"touched", bench_touched},   {"calls", bench_calls},
    {"pressure", bench_pressure}, {0},
};

int main(int argc, char **argv)
{
    bench_make_room_for_peers(argv);
    return bench_command(argc, argv, tables);
}
