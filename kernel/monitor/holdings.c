/*
 * Allocating and freeing by hand. The allocator panics on a bad free, so the monitor lists what
 * the user holds and frees nothing else.
 */
#include "kernel/monitor/holdings.h"

#include "kernel/lib/areas.h"
#include "kernel/lib/machine.h"
#include "kernel/lib/options.h"
#include "kernel/lib/text.h"
#include "kernel/monitor/tables.h"

#define MAX_HOLDINGS       1024
#define MOST_MOVABLE_PAGES 512

enum kind {
    PAGES,
    OBJECT,
    AREA,
};

static const struct {
    const char *noun, *unit, *taker, *giver;
} kinds[] = {
    [PAGES] = {"block", "page", "alloc", "free"},
    [OBJECT] = {"object", "byte", "kmalloc", "kfree"},
    [AREA] = {"area", "movable page", "vmalloc", "vfree"},
};

struct holding {
    uint64_t number; /* the N of #N */
    enum kind kind;
    uint64_t address; /* physical; of an area's first page, when it was last looked up */
    size_t size;      /* pages, or the bytes asked for */
    void *object;     /* or the area */
    bool is_movable;  /* a block that the monitor lets the allocator move */
};

static struct holding holdings[MAX_HOLDINGS]; /* by number */
static size_t holding_count;
static uint64_t last_number;

static void print_holding(const char *verb, const struct holding *holding)
{
    sync_printf("%s#%lu: %zu %s%s%s at 0x%lx", verb, holding->number, holding->size,
                holding->is_movable ? "movable " : "", kinds[holding->kind].unit,
                monitor_plural(holding->size), holding->address);
    if (holding->kind == OBJECT && holding->object != NULL)
        sync_printf(", %zu usable", mm_ksize(holding->object));
    size_t huge = 0;
    for (size_t i = 0; holding->kind == AREA && holding->object != NULL && i < holding->size; i++)
        huge += hartwood_area_frame(holding->object, i).is_huge;
    if (huge != 0)
        sync_printf(", %zu of them in 2 MiB mappings", huge);
    sync_printf("\n");
}

static void follow_moves(void)
{
    for (struct holding *holding = holdings; holding < holdings + holding_count; holding++) {
        if (holding->kind == AREA)
            holding->address = hartwood_area_frame(holding->object, 0).physical;
    }
}

static uint64_t swap_word(const struct holding *holding, size_t page, uint64_t word)
{
    if (holding->kind == AREA)
        return hartwood_area_swap(holding->object, page, word);
    uint64_t *const place =
        mm_page_address(mm_pfn_to_page((holding->address >> MM_PAGE_SHIFT) + page));
    const uint64_t old = *place;
    *place = word;
    return old;
}

/* Gives each page that can move a word of its own. Returns whether each had that word already. */
static bool stamp(const struct holding *holding)
{
    bool intact = true;
    for (size_t i = 0; (holding->kind == AREA || holding->is_movable) && i < holding->size; i++) {
        const uint64_t word = holding->number << 32 | i;
        intact &= swap_word(holding, i, word) == word;
    }
    return intact;
}

bool monitor_holdings_are_intact(void)
{
    for (const struct holding *holding = holdings; holding < holdings + holding_count; holding++) {
        if (!stamp(holding))
            return monitor_error("the contents of #%lu have changed", holding->number);
    }
    return true;
}

/* Only CPU 0 insists or compacts, so the list needs no lock. Each piece of a block is listed. */
static bool move(struct mm_page *from, struct mm_page *to, size_t n, void *unused)
{
    (void)unused;
    for (struct holding *holding = holdings; holding < holdings + holding_count; holding++) {
        if (holding->is_movable && holding->size == n &&
            holding->address == mm_page_to_pfn(from) << MM_PAGE_SHIFT) {
            __builtin_memcpy(mm_page_address(to), mm_page_address(from), n * MM_PAGE_SIZE);
            holding->address = mm_page_to_pfn(to) << MM_PAGE_SHIFT;
            return true;
        }
    }
    return hartwood_areas_move(from, to, n);
}

void monitor_become_mover(void)
{
    mm_set_hooks(&(struct mm_hooks){.move = move});
}

static bool has_room(void)
{
    return holding_count < MAX_HOLDINGS ||
           monitor_error("the monitor keeps track of %d allocations at most; free some",
                         MAX_HOLDINGS);
}

static void remember(const char *verb, struct holding holding)
{
    holding.number = ++last_number;
    holdings[holding_count++] = holding;
    stamp(&holding);
    print_holding(verb, &holding);
}

static void forget(struct holding *holding)
{
    for (holding_count--; holding < holdings + holding_count; holding++)
        holding[0] = holding[1];
}

bool monitor_parse_address(const char *word, uint64_t *address)
{
    follow_moves();
    const bool numbered = word[0] == '#';
    if (!hartwood_parse_number(word + numbered, address))
        return monitor_error("\"%s\" is neither an address nor #N", word);
    for (size_t i = 0; numbered && i < holding_count; i++) {
        if (holdings[i].number == *address) {
            *address = holdings[i].address;
            return true;
        }
    }
    return !numbered || monitor_error("you do not hold %s; `held` lists what you do", word);
}

/* The holding in which `address` lies, if it is of this kind; else prints an error. */
static struct holding *find(uint64_t address, enum kind kind)
{
    for (struct holding *holding = holdings; holding < holdings + holding_count; holding++) {
        const size_t bytes = holding->kind == PAGES  ? holding->size << MM_PAGE_SHIFT
                             : holding->kind == AREA ? MM_PAGE_SIZE
                                                     : holding->size;
        if (address - holding->address >= bytes)
            continue;
        if (holding->kind == kind)
            return holding;
        monitor_error("#%lu came from %s; use %s", holding->number, kinds[holding->kind].taker,
                      kinds[holding->kind].giver);
        return NULL;
    }
    if (address != 0 && address <= last_number)
        monitor_error("%lu is taken as an address; did you mean #%lu?", address, address);
    else
        monitor_error("you hold nothing at 0x%lx; `held` lists each #N that you do", address);
    return NULL;
}

/* These two run on the chosen hart, while CPU 0 waits. */

struct allocation {
    struct holding holding;
    unsigned flags;
    bool succeeded;
};

static void allocate_job(unsigned cpu, void *arg)
{
    (void)cpu;
    struct allocation *const allocation = arg;
    struct holding *const holding = &allocation->holding;
    if (holding->kind == AREA) {
        holding->object = hartwood_area_alloc(holding->size, allocation->flags);
        allocation->succeeded = holding->object != NULL;
        if (allocation->succeeded)
            holding->address = hartwood_area_frame(holding->object, 0).physical;
        return;
    }
    const struct mm_page *page = NULL;
    if (holding->kind == PAGES)
        page = mm_alloc_pages(holding->size, allocation->flags);
    else
        holding->object = mm_kmalloc(holding->size, allocation->flags);
    if (holding->object != NULL)
        page = mm_address_to_page(holding->object);
    allocation->succeeded = page != NULL;
    if (page != NULL)
        holding->address =
            (mm_page_to_pfn(page) << MM_PAGE_SHIFT) + (uintptr_t)holding->object % MM_PAGE_SIZE;
}

static void free_job(unsigned cpu, void *arg)
{
    (void)cpu;
    struct holding *const holding = arg;
    if (holding->kind == PAGES)
        mm_free_pages(mm_pfn_to_page(holding->address >> MM_PAGE_SHIFT), holding->size);
    else if (holding->kind == AREA)
        hartwood_area_free(holding->object);
    else
        mm_kfree(holding->object);
    holding->object = NULL;
}

static void allocate(const struct request *request, enum kind kind, size_t size)
{
    if (!has_room())
        return;
    struct allocation allocation = {
        {.kind = kind, .size = size, .is_movable = (request->flags & MM_MOVABLE) != 0},
        request->flags,
        false};
    monitor_note_zones();
    hartwood_run_on(request->cpu, allocate_job, &allocation);
    if (allocation.succeeded)
        remember("", allocation.holding);
    else if (kind == AREA)
        monitor_error("too few pages are free; `meminfo` shows how many");
    else
        monitor_error("no free block is large enough; `zoneinfo` shows the largest");
    monitor_print_changes();
}

static void release(const struct request *request, struct holding part)
{
    monitor_note_zones();
    hartwood_run_on(request->cpu, free_job, &part);
    print_holding("freed ", &part);
    monitor_print_changes();
}

static size_t release_every(enum kind kind, unsigned cpu)
{
    const size_t before = holding_count;
    holding_count = 0;
    for (size_t i = 0; i < before; i++) {
        if (holdings[i].kind == kind)
            hartwood_run_on(cpu, free_job, &holdings[i]);
        else
            holdings[holding_count++] = holdings[i];
    }
    return before - holding_count;
}

/* Returns whether the request was for "all". */
static bool release_if_all(const struct request *request, enum kind kind)
{
    if (!text_equal(request->words[0], "all") || request->words[1] != NULL)
        return false;
    monitor_note_zones();
    const size_t count = release_every(kind, request->cpu);
    sync_printf("freed %zu %s%s\n", count, kinds[kind].noun, monitor_plural(count));
    monitor_print_changes();
    return true;
}

void monitor_release_all(void)
{
    release_every(PAGES, 0);
    release_every(OBJECT, 0);
    release_every(AREA, 0);
    last_number = 0;
}

void monitor_alloc(const struct request *request)
{
    uint64_t pages = 1;
    if (!monitor_parse_pages(request->words[0], &pages))
        return;
    if ((request->flags & MM_MOVABLE) != 0 && (request->flags & MM_RECLAIMABLE) != 0)
        monitor_error("a block is movable or reclaimable, not both");
    else if ((request->flags & MM_MOVABLE) != 0 && pages > MOST_MOVABLE_PAGES)
        monitor_error("a movable block has %d pages at most", MOST_MOVABLE_PAGES);
    else
        allocate(request, PAGES, pages);
}

void monitor_vmalloc(const struct request *request)
{
    uint64_t pages = 1;
    if (monitor_parse_pages(request->words[0], &pages))
        allocate(request, AREA, pages);
}

void monitor_kmalloc(const struct request *request)
{
    uint64_t bytes;
    if (hartwood_parse_size(request->words[0], &bytes) && bytes != 0)
        allocate(request, OBJECT, bytes);
    else
        monitor_error("\"%s\" is not a size such as 100 or 8K", request->words[0]);
}

void monitor_free(const struct request *request)
{
    uint64_t address;
    if (release_if_all(request, PAGES) || !monitor_parse_address(request->words[0], &address))
        return;
    struct holding *const block = find(address, PAGES);
    if (block == NULL)
        return;
    const size_t head = (address - block->address) >> MM_PAGE_SHIFT, rest = block->size - head;
    uint64_t pages = rest;
    if (!monitor_parse_pages(request->words[1], &pages))
        return;
    if (address % MM_PAGE_SIZE != 0) {
        monitor_error("0x%lx is not the start of a page", address);
        return;
    }
    if (pages > rest) {
        monitor_error("#%lu has only %zu page%s from 0x%lx on", block->number, rest,
                      monitor_plural(rest), address);
        return;
    }
    const struct holding tail = {block->number, PAGES, address + (pages << MM_PAGE_SHIFT),
                                 rest - pages,  NULL,  block->is_movable};
    if (head != 0 && tail.size != 0 && !has_room())
        return;

    release(request,
            (struct holding){block->number, PAGES, address, pages, NULL, block->is_movable});
    block->size = head;
    if (head == 0)
        *block = tail;
    stamp(block);
    if (block->size == 0)
        forget(block);
    else
        print_holding("kept ", block);
    if (head != 0 && tail.size != 0)
        remember("kept ", tail);
}

static void release_whole(const struct request *request, enum kind kind)
{
    uint64_t address;
    if (release_if_all(request, kind) || !monitor_parse_address(request->words[0], &address))
        return;
    struct holding *const object = find(address, kind);
    if (object != NULL && address != object->address) {
        monitor_error("0x%lx is inside #%lu, which starts at 0x%lx", address, object->number,
                      object->address);
    } else if (object != NULL) {
        release(request, *object);
        forget(object);
    }
}

void monitor_kfree(const struct request *request)
{
    release_whole(request, OBJECT);
}

void monitor_vfree(const struct request *request)
{
    release_whole(request, AREA);
}

void monitor_held(const struct request *request)
{
    (void)request;
    follow_moves();
    if (holding_count == 0)
        sync_printf("you hold nothing\n");
    for (size_t i = 0; i < holding_count; i++)
        print_holding("", &holdings[i]);
}
