/*
 * The longest stretch with interrupts off of every public call, in basic blocks of about five
 * instructions. The count is the same in every run. Arguments choose scenes by their names.
 */
#include "tests/host/latency/scenes.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define MOST_PLAIN   4000
#define MOST_PAUSING 40000
#define MOST_CALLS   64
#define GIB          ((size_t)1 << 30)

/* These are linear in their argument or in all memory, and have no bound. */
static const char linear_calls[] = "mm_init mm_check mm_report_leaks mm_get_page_states";

static const size_t machine_frames[] = {MOST_FRAMES / 16, MOST_FRAMES};
#define MACHINES SYNC_COUNT_OF(machine_frames)

struct row {
    const char *name;
    struct stretches longest[MACHINES];
};

static struct row calls[MOST_CALLS];
static size_t excesses;

static struct row *row_of(const char *function)
{
    size_t i = 0;
    while (calls[i].name != NULL && strcmp(calls[i].name, function) != 0)
        REQUIRE(++i < MOST_CALLS - 1);
    calls[i].name = function;
    return &calls[i];
}

static void raise_to(struct stretches *record, struct stretches seen)
{
    record->plain = max_size(record->plain, seen.plain);
    record->pausing = max_size(record->pausing, seen.pausing);
}

static void judge(struct row *scene, size_t machine)
{
    for (struct site *site = meter_collect(); site != NULL; site = site->next) {
        const struct stretches seen = site->longest;
        site->longest = (struct stretches){0};
        raise_to(&row_of(site->function)->longest[machine], seen);
        raise_to(&scene->longest[machine], seen);
        if (seen.plain <= MOST_PLAIN && seen.pausing <= MOST_PAUSING)
            continue;
        excesses++;
        fprintf(stderr, "%s:%d: %s took %lu blocks %s, in %s on %zu MiB\n", site->file, site->line,
                site->function, seen.plain > MOST_PLAIN ? seen.plain : seen.pausing,
                seen.plain > MOST_PLAIN ? "without a pause" : "with a pause", scene->name,
                machine_frames[machine] * MM_PAGE_SIZE >> 20);
    }
}

static void play(const struct scene *scene, size_t frames)
{
    const size_t bytes = 2 * frames * MM_PAGE_SIZE + GIB;
    char *const memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    REQUIRE(memory != MAP_FAILED);
    const struct mm_range range = {FIRST_PFN * MM_PAGE_SIZE, (FIRST_PFN + frames) * MM_PAGE_SIZE,
                                   0};
    meter_cpu = 0;
    REQUIRE(mm_init(&(struct mm_config){
                &range, 1, .direct_map_offset = align_up((uintptr_t)memory, GIB) - range.start,
                .cpu_areas = meter_areas, .cpus = METER_CPUS}) == NULL);
    scene_begin(scene, frames);
    make_every_call(frames);
    scene_end();
    METERED(mm_drain, );
    struct mm_stats stats;
    METERED(mm_get_stats, &stats);
    REQUIRE(stats.free_pages == stats.total_pages);
    munmap(memory, bytes);
}

static void print_heading(const char *subject)
{
    printf("%-24s %21s %21s\n", "", "without a pause", "with a pause");
    printf("%-24s %10s %10s %10s %10s\n", subject, "256 MiB", "4 GiB", "256 MiB", "4 GiB");
}

static void print_row(const struct row *row)
{
    printf("%-24s %10lu %10lu %10lu %10lu\n", row->name, row->longest[0].plain,
           row->longest[1].plain, row->longest[0].pausing, row->longest[1].pausing);
}

static void measure(const struct scene *scene)
{
    struct row row = {.name = scene->name};
    for (size_t machine = 0; machine < MACHINES; machine++) {
        play(scene, machine_frames[machine]);
        judge(&row, machine);
    }
    print_row(&row);
}

static const struct scene *scene_named(const char *name)
{
    for (const struct scene *scene = scenes; scene->name != NULL; scene++) {
        if (strcmp(scene->name, name) == 0)
            return scene;
    }
    fprintf(stderr, "there is no scene \"%s\"; run it without arguments to see all\n", name);
    exit(2);
}

int main(int argc, char **argv)
{
    print_heading("scene");
    for (int i = 1; i < argc; i++)
        measure(scene_named(argv[i]));
    for (const struct scene *scene = scenes; argc == 1 && scene->name != NULL; scene++)
        measure(scene);
    putchar('\n');
    print_heading("call");
    for (const struct row *row = calls; row->name != NULL; row++)
        print_row(row);
    printf("\nbounds: %d without a pause, %d with one\nlinear: %s\nRESULT: %s\n", MOST_PLAIN,
           MOST_PAUSING, linear_calls, excesses == 0 ? "PASS" : "FAIL");
    return excesses == 0 ? 0 : 1;
}
