/* hartwood-huge: the free memory that can be had as 2 MiB blocks after a trace, as samples. */
#include "host-sim/lib/sim_private.h"
#include "host-sim/replay/cursor.h"
#include "host-sim/replay/player.h"
#include "host-sim/replay/reader.h"
#include "host-sim/replay/warm.h"

#include <hartwood/stats.h>

#include <err.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static size_t memory_bytes;
static struct trace trace;
static struct player player;
static char label[256];

static void sample(const char *column, uint64_t value)
{
    printf("sample %s %s %" PRIu64 "\n", label, column, value);
}

static void start_and_play(const char *zones, uint64_t events)
{
    char args[256] = "";
    if (strcmp(zones, "default") != 0)
        snprintf(args, sizeof(args), "zones=%s", zones);
    if (sim_start(&(struct sim_config){memory_bytes, trace.cpus, args}) != 0)
        exit(1);
    player_start(&player, &trace, (struct player_options){.hints = true});
    struct cursor cursor = cursor_at_start(&trace, label);
    for (struct step step; cursor_next(&cursor, events, &step);)
        player_take(&player, &step);
    sim_act_as(0);
}

static void count_blocks_and_stop(const char *free_column, const char *huge_column)
{
    if (!mm_check() || player.wrong_moves != 0)
        errx(1, "%s: the allocator is damaged, or offered the mover a wrong page", label);
    sample(free_column, mm_nr_free_pages());
    uint64_t pages = 0;
    while (mm_alloc_pages_aligned(HUGE_PAGES, HUGE_PAGES, 0) != NULL)
        pages += HUGE_PAGES;
    sample(huge_column, pages);
    sample("failures", player.failures);
    player_stop(&player);
    sim_stop();
}

/* Each goes with the chance that leaves exactly half, so every half is as likely. */
static void free_half_of_the_movable_allocations(void)
{
    size_t left = 0;
    for (uint32_t slot = 0; slot < trace.slots; slot++)
        left += player.whole_pages[slot] != 0;
    size_t to_free = left / 2;
    unsigned short seed[3] = {1, 2, 3};
    for (uint32_t slot = 0; slot < trace.slots && left != 0; slot++) {
        const uint32_t pages = player.whole_pages[slot];
        if (pages == 0 || (size_t)nrand48(seed) % left-- >= to_free)
            continue;
        player_take(&player, &(struct step){.kind = STEP_FREE_PAGES, .slot = slot, .size = pages});
        to_free--;
    }
}

static void compact(void)
{
    /* The host's first touch of a page is no cost of moving it. */
    uint8_t *const every_page = replay_resize(NULL, player.span.pages, 1);
    warm_up(player.span, memset(every_page, 1, player.span.pages));
    free(every_page);

    player_become_mover(&player);
    const uint64_t start = replay_nanoseconds();
    const size_t won = mm_compact(player.span.pages / HUGE_PAGES);
    sample("nanoseconds", replay_nanoseconds() - start);
    sample("won", won);
    struct mm_stats stats;
    mm_get_stats(&stats);
    sample("moved", stats.moved_pages);
}

static uint64_t events_until_full(void)
{
    for (unsigned i = 0; i < trace.marker_count; i++)
        if (strcmp(trace.markers[i].text, "full") == 0)
            return trace.markers[i].events;
    errx(1, "%s has no marker called full", trace.name);
}

int main(int argc, char **argv)
{
    if (argc < 5)
        errx(2,
             "usage: hartwood-huge NAME TRACE MIB ZONES...; ZONES is default or a value of zones=");
    memory_bytes = strtoul(argv[3], NULL, 10) << 20;
    static struct input input;
    input_open(&input, argv[2]);
    trace_read(&trace, &input);
    const uint64_t full = events_until_full();

    for (char **zones = argv + 4; zones < argv + argc; zones++) {
        snprintf(label, sizeof(label), "huge/%s/%s", argv[1], *zones);
        start_and_play(*zones, trace.events);
        count_blocks_and_stop("free-at-end", "huge-at-end");

        start_and_play(*zones, full);
        free_half_of_the_movable_allocations();
        compact();
        count_blocks_and_stop("free-compacted", "huge-compacted");
    }
    return 0;
}
