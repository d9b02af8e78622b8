/* The command line of hartwood-bench, and its machines. */
#include "kernel/lib/machine.h"
#include "kernel/lib/options.h"
#include "kernel/lib/text.h"
#include "tests/bench/host.h"

#include <hartwood/mm.h>
#include <hartwood/sim.h>

#include <err.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#define MAX_ROUNDS 1000000

static const struct {
    const char *name;
    void (*measure)(void);
} tables[] = {
    {"objects", bench_objects},   {"memory", bench_memory},
    {"pages", bench_page_times},  {"growth", bench_growth},
    {"locks", bench_locks},       {"metadata", bench_metadata},
    {"start-up", bench_start_up}, {"fragmentation", bench_fragmentation},
    {"touched", bench_touched},
};

unsigned bench_rounds = 10;
const char *bench_trace_folder = "tests/replay";

static const char *row_part = "";
static const char *player_part = "";
static cpu_set_t cores; /* those that the process was given */
static size_t free_at_start;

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
    const struct bench_schedule schedule = {.rounds = rounds, .warm_up = 1000000, .timed = 2000000};
    bench_contest(label, players, kept, &schedule);
}

static void pin(unsigned cpu, void *arg)
{
    (void)arg;
    unsigned skip = cpu % (unsigned)CPU_COUNT(&cores);
    size_t core = 0;
    while (!CPU_ISSET(core, &cores) || skip-- != 0)
        core++;
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(core, &one);
    if (sched_setaffinity(0, sizeof(one), &one) != 0)
        err(1, "cannot pin a thread to core %zu", core);
}

void bench_start_machine(size_t bytes, unsigned cpus, const char *options)
{
    if (sim_start(&(struct sim_config){.mem_bytes = bytes, .cpus = cpus, .args = options}) != 0)
        exit(1);
    hartwood_run_on_all(pin, NULL);
    free_at_start = mm_nr_free_pages();
}

void bench_start_policy(size_t bytes, unsigned cpus, enum mm_policy_id policy, const char *options)
{
    char all[64];
    sync_format(all, sizeof(all), "zones=%s %s", mm_policy_name(policy), options);
    bench_start_machine(bytes, cpus, all);
}

void bench_stop_machine(void)
{
    bench_expect_free_pages(free_at_start);
    sim_stop();
}

/* Not from the machine, whose free memory is what is being measured. */
void *bench_take_scratch(size_t bytes)
{
    void *const scratch = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (scratch == MAP_FAILED)
        err(1, "cannot map %zu bytes", bytes);
    return scratch;
}

void bench_give_scratch(void *scratch, size_t bytes)
{
    munmap(scratch, bytes);
}

static int usage(void)
{
    fputs("usage: hartwood-bench TABLE [row=TEXT] [only=CONTENDER] [rounds=N] [traces=FOLDER]\n"
          "Prints raw samples for `make bench`, or for a profiler to watch. The tables:\n ",
          stderr);
    for (size_t i = 0; i < COUNT_OF(tables); i++)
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
    if (sched_getaffinity(0, sizeof(cores), &cores) != 0)
        err(1, "cannot list the cores");
    for (int i = 2; i < argc; i++) {
        if (!read_option(argv[i]))
            return usage();
    }
    for (size_t i = 0; argc > 1 && i < COUNT_OF(tables); i++) {
        if (text_equal(argv[1], tables[i].name)) {
            tables[i].measure();
            return 0;
        }
    }
    return usage();
}
