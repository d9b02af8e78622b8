/* hartwood-sim replay: its arguments, and the order of its work. */
#include "host-sim/replay/command.h"

#include "host-sim/replay/console.h"
#include "host-sim/replay/linux.h"
#include "host-sim/replay/reader.h"
#include "host-sim/replay/report.h"
#include "kernel/lib/options.h"
#include "kernel/lib/text.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MIB ((uint64_t)1 << 20)

#define USAGE                                                                                      \
    "usage: hartwood-sim replay FILE [--json] [--html PAGE] [--no-hints] [--compact]\n"            \
    "                                [mem=SIZE] [pcp=off] [zones=...]"

static const char help[] = USAGE
    "\n\n"
    "Replays the kmem events of a Linux trace under each policy, and compares the results.\n"
    "FILE is the text of `perf script`, of ftrace or of `trace-cmd report`; - is standard input.\n"
    "It may be compressed with xz, gzip, zstd, bzip2 or lz4.\n"
    "\n"
    "  --json       print JSON instead of the table\n"
    "  --html PAGE  also write a page with maps of memory over time\n"
    "  --no-hints   do not tell the allocator what is movable or reclaimable\n"
    "  --compact    move pages to free 2 MiB blocks: at each marker, at the end, and before "
    "failing\n"
    "  mem=SIZE     the machine's memory; by default about 1.5 times what the trace keeps live\n"
    "  pcp=off      no per-CPU page caches: placement is exactly the policy's\n"
    "  zones=...    one run on these zones, such as best-fit or buddy:50,first-fit:50\n"
    "\n"
    "To record a trace, as root:\n" HOW_TO_RECORD "\n";

struct request {
    const char *trace_path, *page_path;
    bool json;
    struct player_options player;
    struct hartwood_options options;
};

static bool misused(const char *complaint, const char *word)
{
    char shown[512];
    replay_printable(shown, sizeof(shown), word, strlen(word));
    replay_warn("%s%s\n" USAGE, complaint, shown);
    return false;
}

/* NAME=VALUE, unless a file is called that. */
static bool is_option_word(const char *word)
{
    return word[strcspn(word, "=/.")] == '=' && access(word, F_OK) != 0;
}

static bool read_option_word(struct request *request, const char *word)
{
    if (!text_after(word, "mem=") && !text_after(word, "pcp=") && !text_after(word, "zones="))
        return misused("the options are mem=, pcp= and zones=, not ", word);
    char error[256];
    return hartwood_parse_options(&request->options, word, HARTWOOD_ON_HOST, error,
                                  sizeof(error)) ||
           misused("", error);
}

static bool read_arguments(struct request *request, int argc, char *const *argv)
{
    for (int i = 0; i < argc; i++) {
        const char *const word = argv[i];
        if (strcmp(word, "--json") == 0) {
            request->json = true;
        } else if (strcmp(word, "--no-hints") == 0) {
            request->player.hints = false;
        } else if (strcmp(word, "--compact") == 0) {
            request->player.compact = true;
        } else if (strcmp(word, "--html") == 0) {
            request->page_path = i + 1 < argc ? argv[++i] : "";
        } else if (text_after(word, "--html=")) {
            request->page_path = word + strlen("--html=");
        } else if (word[0] == '-' && word[1] != '\0') {
            return misused("unknown option ", word);
        } else if (is_option_word(word)) {
            if (!read_option_word(request, word))
                return false;
        } else if (request->trace_path == NULL) {
            request->trace_path = word;
        } else {
            return misused("only one trace can be replayed, and this is a second: ", word);
        }
        if (request->page_path != NULL &&
            (*request->page_path == '\0' || *request->page_path == '-'))
            return misused("--html needs the name of a file to write", "");
    }
    if (request->player.compact && !request->player.hints)
        return misused("with --no-hints no page is movable, so --compact could do nothing", "");
    if (request->trace_path == NULL && isatty(STDIN_FILENO))
        return misused("name a trace, or pipe one in", "");
    return true;
}

/* Room for slabs and caches, yet full enough that placement matters. */
static uint64_t default_memory(const struct trace *trace)
{
    const uint64_t slack = 4 * MIB + trace->cpus * MIB + trace->cache_count * (MIB / 16);
    return min_size(align_up(trace->peak_demand * 3 / 2 + slack, 2 * MIB), 65536 * MIB);
}

static unsigned policy_count(void)
{
    unsigned count = MM_BUDDY + 1;
    while (mm_policy_name((enum mm_policy_id)count) != NULL)
        count++;
    return count;
}

static void name_run(struct run *run, unsigned index, const struct hartwood_options *options)
{
    if (options->zone_count <= 1) {
        const enum mm_policy_id policy =
            options->zone_count == 0 ? (enum mm_policy_id)index : options->zones[0].policy;
        sync_format(run->zones, sizeof(run->zones), "%s", mm_policy_name(policy));
        return;
    }
    for (size_t i = 0, length = 0; i < options->zone_count; i++)
        length += sync_format(run->zones + length, sizeof(run->zones) - length, "%s%s:%u",
                              i == 0 ? "" : ",", mm_policy_name(options->zones[i].policy),
                              options->zones[i].percent);
}

static bool went_well(const struct run *run)
{
    if (run->lost_pages != 0 || !run->is_consistent)
        replay_warn("%s: the allocator is at fault: %" PRIu64
                    " pages did not come back, and mm_check %s",
                    run->zones, run->lost_pages, run->is_consistent ? "held" : "failed");
    if (run->wrong_moves != 0)
        replay_warn("%s: the allocator is at fault: it offered the mover %" PRIu64
                    " runs that were not movable, or had the wrong owner or alignment",
                    run->zones, run->wrong_moves);
    return run->lost_pages == 0 && run->is_consistent && run->wrong_moves == 0;
}

/* Makes the report's `run_count` runs. Sets the status to 1 if the allocator is at fault in one. */
static struct run *run_all(const struct report *report, const struct hartwood_options *options,
                           const struct machine_choice *machine, int *status)
{
    struct run *const runs = replay_resize(NULL, report->run_count, sizeof(*runs));
    memset(runs, 0, report->run_count * sizeof(*runs));
    for (unsigned i = 0; i < report->run_count; i++) {
        name_run(&runs[i], i, options);
        run_trace(&runs[i], &report->trace, machine);
        if (!went_well(&runs[i]))
            *status = 1;
    }
    return runs;
}

int command_replay(int argc, char *const *argv)
{
    for (int i = 0; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            fputs(help, stdout);
            return 0;
        }
    }
    struct request request = {.player.hints = true};
    if (!read_arguments(&request, argc, argv))
        return 2;
    signal(SIGXFSZ, SIG_IGN); /* a limit on file size is then an error that can be cleaned up */

    static struct input input;
    static struct report report;
    input_open(&input, request.trace_path != NULL ? request.trace_path : "-");
    if (request.page_path != NULL)
        check_page_path(request.page_path, &input);
    trace_read(&report.trace, &input);

    report.machine = (struct machine_choice){
        .memory_bytes =
            request.options.mem != 0 ? request.options.mem : default_memory(&report.trace),
        .page_caches = !request.options.no_page_caches,
        .with_maps = request.page_path != NULL,
        .player = request.player,
    };
    report.run_count = request.options.zone_count == 0 ? policy_count() : 1;
    int status = 0;
    report.runs = run_all(&report, &request.options, &report.machine, &status);
    /* Hints and page caches do most of the placing, and so hide how the policies differ. */
    if (report.run_count > 1 && report.machine.page_caches) {
        const struct machine_choice plain = {.memory_bytes = report.machine.memory_bytes,
                                             .with_maps = report.machine.with_maps};
        report.alone = run_all(&report, &request.options, &plain, &status);
    }
    report.mentioned_pages = run_as_linux(&report.linux_run, &report.trace,
                                          report.runs->total_pages, report.machine.with_maps);
    replay_erase_progress();

    if (request.json)
        write_json(stdout, &report, false);
    else
        write_table(stdout, &report);
    if (fflush(stdout) != 0 || ferror(stdout))
        replay_fail("cannot write the report: %s", strerror(errno));
    if (request.page_path != NULL)
        write_page(request.page_path, &report);
    return status;
}
