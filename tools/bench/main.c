/* hartwood-bench: prints the samples of the table that its command line names. */
#include "kernel/lib/options.h"
#include "kernel/lib/text.h"
#include "tools/bench/host.h"

#include <stdio.h>

#define MAX_ROUNDS 1000000

static const struct table {
    const char *name;
    void (*measure)(void);
} tables[] = {
    {"objects", bench_objects},   {"memory", bench_memory},
    {"pages", bench_page_times},  {"growth", bench_growth},
    {"locks", bench_locks},       {"metadata", bench_metadata},
    {"start-up", bench_start_up}, {"fragmentation", bench_fragmentation},
    {"touched", bench_touched},   {"calls", bench_calls},
    {"pressure", bench_pressure}, {"compaction", bench_compaction},
    {"full", bench_full},         {"trim", bench_trim},
};

unsigned bench_rounds = 10;
const char *bench_trace_folder = "tests/replay";

static const char *row_part = "";
static const char *player_part = "";

bool bench_row(char label[BENCH_LABEL_SIZE], const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    sync_vformat(label, BENCH_LABEL_SIZE, format, arguments);
    va_end(arguments);
    return bench_selects(row_part, label);
}

void bench_compare(const char *label, struct bench_player *players, size_t count, unsigned rounds)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        if (bench_selects(player_part, players[i].allocator.name))
            players[kept++] = players[i];
    }
    const struct bench_schedule schedule = {
        .rounds = rounds, .warm_up = 1000000, .timed = 2000000, .revisits = true};
    bench_contest(label, players, kept, &schedule);
}

static int usage(const char *program)
{
    fprintf(stderr,
            "usage: %s TABLE [row=TEXT] [only=CONTENDER] [rounds=N] [traces=FOLDER]\n"
            "Prints raw samples for `make bench`, or for a profiler to watch. The tables:\n ",
            program);
    for (size_t i = 0; i < SYNC_COUNT_OF(tables); i++)
        fprintf(stderr, " %s", tables[i].name);
    fputc('\n', stderr);
    return 2;
}

static bool read_option(const char *word)
{
    const char *value;
    uint64_t rounds;
    if ((value = text_after(word, "row=")) != NULL)
        row_part = value;
    else if ((value = text_after(word, "only=")) != NULL)
        player_part = value;
    else if ((value = text_after(word, "traces=")) != NULL)
        bench_trace_folder = value;
    else if ((value = text_after(word, "rounds=")) != NULL &&
             hartwood_parse_number(value, &rounds) && rounds != 0 && rounds <= MAX_ROUNDS)
        bench_rounds = (unsigned)rounds;
    else
        return false;
    return true;
}

int main(int argc, char **argv)
{
    bench_make_room_for_peers(argv);
    for (int i = 2; i < argc; i++) {
        if (!read_option(argv[i]))
            return usage(argv[0]);
    }
    for (size_t i = 0; argc > 1 && i < SYNC_COUNT_OF(tables); i++) {
        if (text_equal(argv[1], tables[i].name)) {
            tables[i].measure();
            return 0;
        }
    }
    return usage(argv[0]);
}
