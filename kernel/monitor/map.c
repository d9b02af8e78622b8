/* Draws memory with a character for each page, or for each 2^n pages. */
#include "kernel/monitor/map.h"

#include "kernel/lib/options.h"
#include "kernel/lib/summary.h"
#include "kernel/monitor/holdings.h"
#include "sync/base.h"

#define COLUMNS       64
#define OVERVIEW_ROWS 4  /* for each of all zones; a zone's ragged ends may add one */
#define ZONE_ROWS     16 /* for one zone */
#define ZOOM_ROWS     4
#define BLOCK_PAGES   512 /* 2 MiB, which have one mobility */
#define STATES        (MM_PAGE_ALLOCATED + 1)
#define ALL_FRAMES    MM_NO_ZONE

/* The frames to draw, read a batch at a time, since each read pauses the allocator. */
struct view {
    uint64_t first_pfn, end_pfn;
    unsigned zone; /* or ALL_FRAMES; zones' spans overlap once memory has been added */
    uint64_t batch_pfn, batch_end;
    size_t totals[STATES];
};

static bool shows(const struct view *view, uint64_t pfn)
{
    if (pfn < view->first_pfn || pfn >= view->end_pfn)
        return false;
    return view->zone == ALL_FRAMES ? mm_pfn_to_page(pfn) != NULL
                                    : mm_frame_zone(pfn) == view->zone;
}

static enum mm_page_state state_of(struct view *view, uint64_t pfn)
{
    static uint8_t batch[16384];
    if (!shows(view, pfn))
        return MM_PAGE_HOLE;
    if (pfn >= view->batch_end) {
        const size_t count = min_size(sizeof(batch), view->end_pfn - pfn);
        mm_get_page_states(pfn, count, batch);
        view->batch_pfn = pfn;
        view->batch_end = pfn + count;
    }
    return batch[pfn - view->batch_pfn];
}

/* Any use shows, however little of the cell it takes; a capital letter means all of the cell. */
static char draw_cell(struct view *view, uint64_t first_pfn, size_t pages)
{
    static const struct {
        enum mm_page_state state;
        char whole, part;
    } symbols[] = {
        {MM_PAGE_ALLOCATED, 'A', 'a'}, {MM_PAGE_SLAB, 'S', 's'}, {MM_PAGE_CACHED, 'C', 'c'},
        {MM_PAGE_RESERVED, 'R', 'r'},  {MM_PAGE_FREE, '.', '.'},
    };
    size_t counts[STATES] = {0};
    for (uint64_t pfn = first_pfn; pfn < first_pfn + pages; pfn++)
        counts[state_of(view, pfn)]++;
    for (size_t state = 0; state < STATES; state++)
        view->totals[state] += counts[state];
    for (size_t i = 0; i < SYNC_COUNT_OF(symbols); i++) {
        if (counts[symbols[i].state] == pages)
            return symbols[i].whole;
        if (counts[symbols[i].state] != 0)
            return symbols[i].part;
    }
    return ' ';
}

/* Rows that would be blank are left out. */
static void draw(struct view view, size_t cell_pages)
{
    const uint64_t first_pfn = view.first_pfn, end_pfn = view.end_pfn;
    const size_t row_pages = COLUMNS * cell_pages;
    const int width = (int)floor_log2(end_pfn << MM_PAGE_SHIFT) / 4 + 1;
    for (uint64_t pfn = align_down(first_pfn, row_pages); pfn < end_pfn; pfn += row_pages) {
        char row[COLUMNS];
        int length = 0;
        for (int column = 0; column < COLUMNS; column++) {
            row[column] = draw_cell(&view, pfn + (size_t)column * cell_pages, cell_pages);
            if (row[column] != ' ')
                length = column + 1;
        }
        if (length != 0)
            sync_printf("  0x%0*lx %.*s\n", width, pfn << MM_PAGE_SHIFT, length, row);
    }
    sync_printf("  pages: %zu free, %zu cached, %zu slab, %zu allocated, %zu reserved\n",
                view.totals[MM_PAGE_FREE], view.totals[MM_PAGE_CACHED], view.totals[MM_PAGE_SLAB],
                view.totals[MM_PAGE_ALLOCATED], view.totals[MM_PAGE_RESERVED]);
}

/* The least mobile block of the cell shows; a capital letter means that all are like it. */
static char draw_mobility_cell(const struct view *view, uint64_t first_pfn, uint64_t end_pfn)
{
    static const struct {
        enum mm_mobility mobility;
        char whole, part;
    } symbols[] = {
        {MM_MOBILITY_UNMOVABLE, 'U', 'u'},
        {MM_MOBILITY_RECLAIMABLE, 'E', 'e'},
        {MM_MOBILITY_MOVABLE, 'M', 'm'},
        {MM_MOBILITY_NONE, '.', '.'},
    };
    size_t counts[MM_MOBILITIES] = {0}, blocks = 0;
    for (uint64_t pfn = first_pfn; pfn < end_pfn; pfn++) {
        if (shows(view, pfn)) {
            counts[mm_block_mobility(pfn)]++;
            pfn |= BLOCK_PAGES - 1;
            blocks++;
        }
    }
    for (size_t i = 0; i < SYNC_COUNT_OF(symbols); i++) {
        if (counts[symbols[i].mobility] == blocks && blocks != 0)
            return symbols[i].whole;
        if (counts[symbols[i].mobility] != 0)
            return symbols[i].part;
    }
    return ' ';
}

static void draw_mobility(struct view view)
{
    const uint64_t first_pfn = view.first_pfn, end_pfn = view.end_pfn;
    size_t cell_pages = BLOCK_PAGES;
    while (end_pfn - align_down(first_pfn, cell_pages) > cell_pages * COLUMNS)
        cell_pages *= 2;
    const uint64_t start = align_down(first_pfn, cell_pages);
    char row[COLUMNS];
    int length = 0;
    for (uint64_t pfn = start; pfn < end_pfn; pfn += cell_pages)
        row[length++] = draw_mobility_cell(&view, pfn, pfn + cell_pages);
    sync_printf("  mobility from 0x%lx: a character is %s\n    %.*s\n", start << MM_PAGE_SHIFT,
                hartwood_size(cell_pages * MM_PAGE_SIZE).text, length, row);
}

static bool draw_zone(unsigned index, size_t rows)
{
    struct mm_zone_stats zone;
    if (!mm_get_zone_stats(index, &zone))
        return false;
    size_t cell_pages = 1;
    while (cell_pages * COLUMNS * rows < zone.total_pages)
        cell_pages *= 2;
    sync_printf("zone %u %s, node %u: a character is %s\n", index, mm_policy_name(zone.policy),
                zone.node, hartwood_size(cell_pages * MM_PAGE_SIZE).text);
    if (zone.total_pages != 0) {
        const struct view view = {
            .first_pfn = zone.first_pfn, .end_pfn = zone.end_pfn, .zone = index};
        draw(view, cell_pages);
        draw_mobility(view);
    }
    return true;
}

static bool draw_around(uint64_t address)
{
    const uint64_t pfn = address >> MM_PAGE_SHIFT;
    if (mm_pfn_to_page(pfn) == NULL)
        return monitor_error("the allocator has no page at 0x%lx", address);
    const uint64_t first_pfn = align_down(pfn - min_size(pfn, COLUMNS), COLUMNS);
    sync_printf("around 0x%lx: a character is one page\n", address);
    const uint64_t end_pfn = first_pfn + (size_t)ZOOM_ROWS * COLUMNS;
    draw((struct view){.first_pfn = first_pfn, .end_pfn = end_pfn, .zone = ALL_FRAMES}, 1);
    draw_mobility((struct view){.first_pfn = pfn, .end_pfn = pfn + 1, .zone = ALL_FRAMES});
    return true;
}

static bool draw_named(const char *word)
{
    uint64_t address;
    unsigned zone;
    if (word[0] == '#' || (hartwood_parse_number(word, &address) && address >= MM_PAGE_SIZE))
        return monitor_parse_address(word, &address) && draw_around(address);
    return monitor_parse_zone(word, &zone) && draw_zone(zone, ZONE_ROWS);
}

void monitor_map(const struct request *request)
{
    if (request->words[0] == NULL) {
        for (unsigned zone = 0; draw_zone(zone, OVERVIEW_ROWS);)
            zone++;
    } else if (!draw_named(request->words[0])) {
        return;
    }
    sync_printf(". free  C cached  S slab  A allocated  R reserved  (lower case: in part)\n"
                "mobility: U unmovable  M movable  E reclaimable  . none\n");
}
