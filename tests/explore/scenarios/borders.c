/* Requests that meet the border between two zones, on a full machine with three. */
#include "tests/explore/scenarios/table.h"

#define PAGES 96

static size_t border; /* the place of zone 2's first page */

static void fill_machine(void)
{
    ballast_take(0);
    while (mm_frame_zone(MACHINE_FIRST_PFN + border) != 2)
        border++;
}

/*
 * CPU 0 doubles an object, and so needs the free frames on both sides of it. Those above lie in
 * two zones. CPU 1 claims one of the frames, perhaps after CPU 0 has taken others.
 *
 *     . . o o o o . | .
 */

#define OBJECT_PAGES 4
#define SIDE_PAGES   2
#define OBJECT_BYTES (OBJECT_PAGES * MM_PAGE_SIZE - 100) /* less a debug build's red zone */

static void *object;
static struct holding *grown, *claimed;

static void prepare_object_grows(void)
{
    fill_machine();
    const size_t start = border - 1 - OBJECT_PAGES;
    ballast_free(start, OBJECT_PAGES);
    object = mm_kmalloc(OBJECT_BYTES, 0);
    REQUIRE(object == machine_memory + start * MM_PAGE_SIZE);
    ballast_free(start - SIDE_PAGES, OBJECT_PAGES + 2 * SIDE_PAGES);
    mm_drain();
}

static void run_object_grows(unsigned cpu)
{
    if (cpu == 0) {
        grown = hold_object(mm_krealloc(object, 2 * OBJECT_BYTES, MM_TRY), 2 * OBJECT_BYTES);
    } else {
        const size_t index = border - (OBJECT_PAGES + SIDE_PAGES) * (size_t)schedule_choose(2);
        claimed = hold_pages(mm_claim_pages(MACHINE_FIRST_PFN + index, 1, 0), 1);
    }
}

static void verify_object_grows(void)
{
    REQUIRE((grown != NULL) != (claimed != NULL));
    if (grown == NULL)
        mm_kfree(object);
}

const struct scenario object_grows = {
    .name = "object-grows",
    .cpus = 2,
    .pages = PAGES,
    .has_all_policies = true,
    .preemptions = 1,
    .weak_preemptions = 1,
    .prepare = prepare_object_grows,
    .run = run_object_grows,
    .verify = verify_object_grows,
};

/*
 * CPU 0 insists on a run of zone 2, which has two windows with a movable run in each. The mover may
 * refuse the first. Zone 1 has cheaper windows, and CPU 1 frees a page there.
 */

#define WINDOW_PAGES 4
#define DECOYS       3 /* as many as a request tries */

static void prepare_zone_window(void)
{
    fill_machine();
    const size_t start = align_up(border, WINDOW_PAGES);
    for (unsigned i = 0; i < DECOYS; i++) {
        const size_t window = start - 2 * (size_t)WINDOW_PAGES * (i + 1);
        table_claim(i, window + 1, 1);
        ballast_free(window, WINDOW_PAGES);
    }
    for (unsigned i = 0; i < 2; i++) {
        const size_t window = start + 2 * (size_t)WINDOW_PAGES * i;
        table_claim(DECOYS + 2 * i, window, 2);
        ballast_free(window, WINDOW_PAGES);
    }
    mm_drain();
    mm_set_hooks(&(struct mm_hooks){.move = table_move, .arg = &table_mover});
}

static void choose_refusal(void)
{
    table_mover.offers_to_refuse = schedule_choose(2);
}

static void run_zone_window(unsigned cpu)
{
    if (cpu == 1) {
        table_free(0, 1);
        return;
    }
    const struct holding *const run = take_pages(WINDOW_PAGES, MM_ZONE(2) | MM_INSIST);
    REQUIRE(mm_frame_zone(mm_page_to_pfn(page_of(run))) == 2);
}

static void verify_zone_window(void)
{
    REQUIRE(table_mover.offers == 1 + table_mover.offers_to_refuse);
    table_close();
}

const struct scenario zone_window = {
    .name = "zone-window",
    .cpus = 2,
    .pages = PAGES,
    .has_all_policies = true,
    .preemptions = 1,
    .prepare = prepare_zone_window,
    .choose = choose_refusal,
    .run = run_zone_window,
    .verify = verify_zone_window,
};

/*
 * One page is free in each of two zones, and one of the two is the reserve. Each CPU asks for one
 * zone's page, so no lock puts the two requests in order.
 */

static void prepare_reserve_zones(void)
{
    fill_machine();
    ballast_free(border - 1, 2);
    mm_drain();
    mm_set_hooks(&(struct mm_hooks){.reserve_pages = 1});
}

static void run_reserve_zones(unsigned cpu)
{
    try_pages(1, MM_ZONE(1 + cpu) | MM_TRY);
}

static void verify_reserve_zones(void)
{
    REQUIRE(mm_nr_free_pages() != 0);
}

const struct scenario reserve_zones = {
    .name = "reserve-zones",
    .cpus = 2,
    .pages = PAGES,
    .has_all_policies = true,
    .preemptions = 2,
    .weak_preemptions = 2,
    .prepare = prepare_reserve_zones,
    .run = run_reserve_zones,
    .verify = verify_reserve_zones,
};
