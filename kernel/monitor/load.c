#include "kernel/monitor/load.h"

#include "kernel/lib/areas.h"
#include "kernel/lib/online.h"
#include "kernel/lib/scramble.h"
#include "sync/atomic.h"

#include <hartwood/mm.h>

#define SLOTS       24
#define AREA_PAGES  16 /* at most */
#define AREA_ROUNDS 64 /* uses of an area before it is freed, on average */

/* A third of the slots hold a page, a third an object, and a third an area. */
struct slot {
    void *memory;
    size_t area_pages;
    uint64_t word; /* in the page or object, or in each page of the area */
};

static struct sync_u32 started, stopping;

/* Each CPU writes its own as its job ends. */
static struct {
    uint64_t steps;
    bool damaged;
} results[HARTWOOD_MAX_CPUS];

static void fill(struct slot *slot, size_t index, uint64_t random)
{
    if (index % 3 == 0) {
        slot->area_pages = 1 + random % AREA_PAGES;
        slot->memory = hartwood_area_alloc(slot->area_pages, 0);
    } else if (index % 3 == 1) {
        slot->memory = mm_kmalloc(sizeof(uint64_t) + random % 2048, 0);
    } else {
        const struct mm_page *const page = mm_alloc_pages(1, 0);
        slot->memory = page != NULL ? mm_page_address(page) : NULL;
    }
}

static void empty(struct slot *slot, size_t index)
{
    if (index % 3 == 0)
        hartwood_area_free(slot->memory);
    else if (index % 3 == 1)
        mm_kfree(slot->memory);
    else
        mm_free_pages(mm_address_to_page(slot->memory), 1);
    slot->memory = NULL;
}

/* Returns whether the old word was still there. */
static bool rewrite(struct slot *slot, uint64_t word)
{
    bool intact = true;
    for (size_t page = 0; page < slot->area_pages; page++)
        intact &= hartwood_area_swap(slot->memory, page, word + page) == slot->word + page;
    if (slot->area_pages == 0) {
        intact = *(uint64_t *)slot->memory == slot->word;
        *(uint64_t *)slot->memory = word;
    }
    slot->word = word;
    return intact;
}

static void work(unsigned cpu, void *unused)
{
    (void)unused;
    struct slot slots[SLOTS] = {{0}};
    uint64_t steps = 0, random = cpu;
    bool intact = true;
    while (sync_load(&stopping) == 0) {
        random = hartwood_scramble(random);
        const size_t index = (random >> 32) % SLOTS;
        struct slot *const slot = &slots[index];
        if (slot->memory == NULL) {
            fill(slot, index, random);
            if (slot->memory != NULL)
                rewrite(slot, random);
        } else {
            intact &= rewrite(slot, random);
            if (slot->area_pages == 0 || random % AREA_ROUNDS == 0)
                empty(slot, index);
        }
        if (++steps == SLOTS)
            sync_fetch_add(&started, 1);
    }
    for (size_t index = 0; index < SLOTS; index++) {
        if (slots[index].memory != NULL) {
            intact &= rewrite(&slots[index], 0);
            empty(&slots[index], index);
        }
    }
    results[cpu].steps = steps;
    results[cpu].damaged = !intact;
}

void monitor_start_load(void)
{
    const unsigned others = hartwood_count_online() - 1;
    sync_store(&stopping, 0);
    sync_store(&started, 0);
    for (unsigned rank = 1; rank <= others; rank++)
        hartwood_start_on(hartwood_cpu_of_rank(rank), work, NULL);
    for (unsigned long spins = 0; sync_load(&started) != others; spins++)
        sync_relax(spins);
}

bool monitor_stop_load(uint64_t *steps)
{
    sync_store(&stopping, 1);
    bool intact = true;
    for (unsigned rank = 1; rank < hartwood_count_online(); rank++) {
        const unsigned cpu = hartwood_cpu_of_rank(rank);
        hartwood_wait_for(cpu);
        *steps += results[cpu].steps;
        intact &= !results[cpu].damaged;
    }
    return intact;
}
