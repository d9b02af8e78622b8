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

#define MEMORY_BYTES ((size_t)324 << 20)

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
    if (sim_start(&(struct sim_config){MEMORY_BYTES, trace.cpus, args}) != 0)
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

/* Each page goes with the chance that leaves exactly half, so every half is as likely. */
static void free_half_of_the_movable_pages(void)
{
    size_t left = 0;
    for (size_t i = 0; i < player.span.pages; i++)
        left += player.mobilities[i] == TRACE_MOVABLE;
    size_t to_free = left / 2;
    unsigned short seed[3] = {1, 2, 3};
    for (size_t i = 0; i < player.span.pages && left != 0; i++) {
        if (player.mobilities[i] != TRACE_MOVABLE || (size_t)nrand48(seed) % left-- >= to_free)
            continue;
        mm_free_pages(mm_pfn_to_page(player.span.first_pfn + i), 1);
        player.mobilities[i] = TRACE_UNMOVABLE;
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
    if (argc < 4)
        errx(2, "usage: hartwood-huge NAME TRACE ZONES...; ZONES is default or a value of zones=");
    static struct input input;
    input_open(&input, argv[2]);
    trace_read(&trace, &input);
    const uint64_t full = events_until_full();

    for (char **zones = argv + 3; zones < argv + argc; zones++) {
        snprintf(label, sizeof(label), "huge/%s/%s", argv[1], *zones);
        start_and_play(*zones, trace.events);
        count_blocks_and_stop("free-at-end", "huge-at-end");

        start_and_play(*zones, full);
        free_half_of_the_movable_pages();
        compact();
        count_blocks_and_stop("free-compacted", "huge-compacted");
    }
    return 0;
}
