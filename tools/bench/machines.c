/* The simulated machines that the measurements run on. */
#include "kernel/lib/machine.h"
#include "tools/bench/host.h"

#include <hartwood/sim.h>
#include <hartwood/stats.h>

#include <err.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>

#define HELD_ONE_IN  16
#define SPARE_BYTES  (16 * MIB)
#define SPARE_PLACES 4096

static cpu_set_t cores; /* those that the process was given */

static struct {
    size_t used_at_start; /* pages */
    struct mm_page **held;
    size_t held_count, held_room;
    void *spares[BENCH_MAX_SPARES];
    size_t spare_count;
} machine;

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

static struct mm_stats stats_now(void)
{
    struct mm_stats stats;
    mm_get_stats(&stats);
    return stats;
}

void bench_start_machine(size_t bytes, unsigned cpus, const char *options)
{
    if (CPU_COUNT(&cores) == 0 && sched_getaffinity(0, sizeof(cores), &cores) != 0)
        err(1, "cannot list the cores");
    if (sim_start(&(struct sim_config){.mem_bytes = bytes, .cpus = cpus, .args = options}) != 0)
        exit(1);
    hartwood_run_on_all(pin, NULL);
    const struct mm_stats stats = stats_now();
    machine.used_at_start = stats.total_pages - stats.free_pages;
}

void bench_start_policy(size_t bytes, unsigned cpus, enum mm_policy_id policy, const char *options)
{
    char all[64];
    sync_format(all, sizeof(all), "zones=%s %s", mm_policy_name(policy), options);
    bench_start_machine(bytes, cpus, all);
}

void bench_stop_machine(void)
{
    if (machine.held != NULL) {
        while (machine.held_count != 0)
            mm_free_pages(machine.held[--machine.held_count], 1);
        bench_give_scratch(machine.held, machine.held_room * sizeof(*machine.held));
        machine.held = NULL;
    }
    bench_expect_free_pages(stats_now().total_pages - machine.used_at_start);
    sim_stop();
    while (machine.spare_count != 0)
        munmap(machine.spares[--machine.spare_count], SPARE_BYTES);
}

void bench_fill_machine(unsigned flags)
{
    machine.held_room = mm_nr_free_pages() + 1;
    machine.held = bench_take_scratch(machine.held_room * sizeof(*machine.held));
    while ((machine.held[machine.held_count] = mm_alloc_pages(1, flags)) != NULL)
        machine.held_count++;
}

/* A held page's owner word is its place in the list. Nothing is stored in the page itself. */
static bool move_held(struct mm_page *from, struct mm_page *to, void *arg)
{
    (void)arg;
    machine.held[mm_page_owner(from)] = to;
    return true;
}

void bench_fragment_machine(unsigned flags)
{
    bench_fill_machine(flags);
    size_t kept = 0;
    for (size_t i = 0; i < machine.held_count; i++) {
        struct mm_page *const page = machine.held[i];
        if (mm_page_to_pfn(page) % HELD_ONE_IN == 0) {
            mm_page_set_owner(page, kept);
            machine.held[kept++] = page;
        } else {
            mm_free_pages(page, 1);
        }
    }
    machine.held_count = kept;
    mm_set_mover(move_held, NULL);
    mm_drain();
}

/* It must lie at the machine's own offset from its physical address, so free places are tried. */
struct mm_range bench_map_spare_memory(void)
{
    struct mm_zone_stats zone;
    mm_get_zone_stats(0, &zone);
    const uintptr_t offset =
        (uintptr_t)mm_page_address(mm_pfn_to_page(zone.first_pfn)) - zone.first_pfn * MM_PAGE_SIZE;
    for (uint64_t place = 1; place < SPARE_PLACES && machine.spare_count < BENCH_MAX_SPARES;
         place++) {
        const uint64_t start = 2 * place * SPARE_BYTES; /* with gaps, so that no two ranges touch */
        void *const wanted = (void *)(offset + start);
        if (mmap(wanted, SPARE_BYTES, PROT_READ | PROT_WRITE,
                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE | MAP_FIXED_NOREPLACE, -1,
                 0) == wanted) {
            machine.spares[machine.spare_count++] = wanted;
            return (struct mm_range){.start = start, .end = start + SPARE_BYTES};
        }
    }
    errx(1, "cannot map memory to add to the machine");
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
