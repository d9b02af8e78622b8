/* The memory that a whole machine's objects hold, and how much of it mm_trim gives back. */
#include "host-sim/lib/sim_private.h"
#include "host-sim/replay/cursor.h"
#include "host-sim/replay/player.h"
#include "kernel/lib/text.h"
#include "tools/bench/host.h"

#include <hartwood/sim.h>

#include <err.h>
#include <stdlib.h>

#define MEMORY (448 * MIB) /* as the recorded machine had */
#define TRIMS  3

static struct trace trace;
static struct player player;
static size_t free_at_start;

static void play(struct cursor *cursor, uint64_t events)
{
    for (struct step step; cursor_next(cursor, events, &step);)
        player_take(&player, &step);
    if (player.failures != 0)
        bench_out_of_memory(&bench_kmalloc);
}

static void look(const char *moment)
{
    char label[BENCH_LABEL_SIZE];
    if (!bench_row(label, "trim/%s", moment))
        return;
    bench_sample(label, "live", player.requested_bytes);
    bench_sample(label, "held", (free_at_start - mm_nr_free_pages()) * MM_PAGE_SIZE);
}

static uint64_t events_until_full(void)
{
    for (unsigned i = 0; i < trace.marker_count; i++) {
        if (text_equal(trace.markers[i].text, "full"))
            return trace.markers[i].events;
    }
    errx(1, "%s has no marker called full", trace.name);
}

void bench_trim(void)
{
    bench_read_trace(&trace, "files.ftrace");
    if (sim_start(&(struct sim_config){.mem_bytes = MEMORY, .cpus = trace.cpus}) != 0)
        exit(1);
    free_at_start = mm_nr_free_pages();
    player_start(&player, &trace, (struct player_options){.hints = true});
    struct cursor cursor = cursor_at_start(&trace, "trim");
    play(&cursor, events_until_full());
    look("full");
    play(&cursor, trace.events);
    look("dropped");
    for (unsigned call = 0; call < TRIMS * trace.cpus; call++) {
        sim_act_as(call % trace.cpus);
        mm_trim();
    }
    look("trimmed");
    player_stop(&player);
    if (!mm_check())
        sync_panic("bench: the allocator is damaged");
    sim_stop();
}
