#include "tests/suite/plot.h"

#include "sync/print.h"
#include "tests/suite/suite.h"

#define MOST_PLOTS MM_MAX_ZONES_PER_NODE /* every node has the same policies */

struct mm_page *plot_page(const struct plot *plot, size_t frame)
{
    return mm_pfn_to_page(plot->first_pfn + frame);
}

size_t plot_frame(const struct plot *plot, const struct mm_page *page)
{
    return mm_page_to_pfn(page) - plot->first_pfn;
}

bool plot_claim(const struct plot *plot, size_t frame, size_t n)
{
    return CHECK(mm_claim_pages(plot->first_pfn + frame, n, 0) == plot_page(plot, frame));
}

void plot_free(const struct plot *plot, size_t frame, size_t n)
{
    mm_free_pages(plot_page(plot, frame), n);
}

bool plot_block_is_free(const struct plot *plot, size_t block)
{
    uint8_t states[BLOCK_FRAMES];
    mm_get_page_states(plot->first_pfn + block * BLOCK_FRAMES, BLOCK_FRAMES, states);
    return bytes_are(states, BLOCK_FRAMES, MM_PAGE_FREE);
}

/* Takes the plots' pages, and returns how many plots there are. */
static size_t stake_out(struct plot *plots, size_t most, size_t pages)
{
    uint64_t staked = 0; /* a bit for each policy that has its plot */
    size_t count = 0;
    struct mm_zone_stats stats;
    for (unsigned zone = 0; count < most && mm_get_zone_stats(zone, &stats); zone++) {
        if ((staked >> stats.policy & 1) != 0)
            continue;
        const struct mm_page *const first =
            mm_alloc_pages_aligned(pages, BLOCK_FRAMES, MM_ZONE(zone));
        staked |= (uint64_t)(first != NULL) << stats.policy;
        if (first != NULL)
            plots[count++] = (struct plot){mm_page_to_pfn(first), pages, zone};
    }
    return count;
}

static void in_plots(size_t most, size_t blocks, plot_test *test)
{
    struct plot plots[MOST_PLOTS];
    const size_t count = stake_out(plots, most, blocks * BLOCK_FRAMES);
    if (count == 0) {
        suite_skip("no zone has enough free 2 MiB blocks");
        return;
    }
    struct hoard *const rest = hoard_all_but(0);
    size_t done = 0;
    for (; done < count && !suite_has_failed(); done++) {
        const struct plot *const plot = &plots[done];
        plot_free(plot, 0, plot->pages);
        mm_drain();
        test(plot);
        if (!plot_claim(plot, 0, plot->pages))
            plots[done].pages = 0;
    }
    if (done != 0 && suite_has_failed())
        sync_printf("# that was in zone %u\n", plots[done - 1].zone);
    for (size_t i = 0; i < count; i++)
        plot_free(&plots[i], 0, plots[i].pages);
    hoard_free(rest);
}

void in_each_policy(size_t blocks, plot_test *test)
{
    in_plots(MOST_PLOTS, blocks, test);
}

void in_one_plot(size_t blocks, plot_test *test)
{
    in_plots(1, blocks, test);
}
