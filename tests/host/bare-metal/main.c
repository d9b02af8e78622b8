/*
 * Takes the place of main.c in docs/examples/bare-metal/, whose port has only the required hooks.
 * Hart 0 makes the calls that a larger kernel needs, while the other harts allocate.
 */
#include "hartwood_port.h"
#include "sync/print.h"
#include "tests/require.h"

#include <hartwood/stats.h>

#define UART       ((volatile char *)0x10000000)
#define POWER      ((volatile uint32_t *)0x100000)
#define FIRST_END  0x80800000 /* mm_init gets the memory up to here */
#define ADDED_END  0x81000000
#define ADDED_PFN  (FIRST_END / MM_PAGE_SIZE)
#define MOST_PAGES 4096

extern char end[];
void hart_main(unsigned long hart);
void *memset(void *start, int byte, size_t size);
void *memcpy(void *to, const void *from, size_t size);

struct hartwood_cpu_area hart_areas[HARTS];
_Alignas(16) char stacks[HARTS][4096];

static unsigned is_started, is_over, harts_done;
static struct mm_page *pages[MOST_PAGES]; /* hart 0's; each holds its index, and has it as owner */

__asm__(".pushsection .entry, \"ax\"\n"
        "la sp, stacks + 4096; slli t0, a0, 12; add sp, sp, t0; tail hart_main\n"
        ".popsection");

void *memset(void *start, int byte, size_t size)
{
    for (volatile char *at = start; size-- != 0; at++)
        *at = (char)byte;
    return start;
}

void *memcpy(void *to, const void *from, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((volatile char *)to)[i] = ((const char *)from)[i];
    return to;
}

void require_failed(const char *text, const char *file, int line)
{
    sync_panic("%s:%d: does not hold: %s", file, line, text);
}

void hartwood_port_print(const char *text, size_t length)
{
    for (size_t i = 0; i < length; i++)
        *UART = text[i];
}

_Noreturn static void finish(const char *text, uint32_t power_code)
{
    for (; *text != '\0'; text++)
        *UART = *text;
    for (*UART = '\n';;)
        *POWER = power_code;
}

void hartwood_port_panic(const char *message)
{
    finish(message, 0x13333);
}

static size_t *contents(const struct mm_page *page)
{
    return mm_page_address(page);
}

static bool move(struct mm_page *from, struct mm_page *to, void *unused)
{
    (void)unused;
    REQUIRE(pages[mm_page_owner(from)] == from);
    *contents(to) = *contents(from);
    pages[mm_page_owner(to)] = to;
    return true;
}

static size_t shrink(size_t wanted, void *unused)
{
    (void)unused;
    size_t freed = 0;
    for (size_t i = 0; i < MOST_PAGES && freed < wanted; i++) {
        const size_t index = i * 1365 % MOST_PAGES; /* scatters the gaps */
        if (pages[index] == NULL)
            continue;
        REQUIRE(*contents(pages[index]) == index);
        mm_free_page_batch(&pages[index], 1);
        pages[index] = NULL;
        freed++;
    }
    return freed;
}

static void add_memory(void)
{
    const struct mm_range more = {FIRST_END, ADDED_END, 0};
    REQUIRE(mm_claim_pages(ADDED_PFN + 512, 1, 0) == NULL);
    REQUIRE(mm_add_memory(&more) == NULL);
    REQUIRE(mm_add_memory(&more) != NULL);

    struct mm_page *const low = mm_alloc_pages_below(4, 4, ADDED_PFN, MM_ZERO);
    REQUIRE(low != NULL && mm_page_to_pfn(low) + 4 <= ADDED_PFN && *contents(low) == 0);
    mm_free_pages(low, 4);
}

static void fill_memory(void)
{
    const size_t count = mm_alloc_page_batch(pages, MOST_PAGES, MM_MOVABLE);
    REQUIRE(count > ADDED_END / MM_PAGE_SIZE - ADDED_PFN && count < MOST_PAGES);
    for (size_t i = 0; i < count; i++) {
        *contents(pages[i]) = i;
        mm_page_set_owner(pages[i], i);
    }
}

static void make_room(void)
{
    mm_set_mover(move, NULL);
    mm_set_shrinker(shrink, NULL);
    REQUIRE(mm_alloc_pages(512, MM_TRY) == NULL);
    struct mm_page *const run = mm_alloc_pages(512, MM_INSIST);
    REQUIRE(run != NULL);
    shrink(1100, NULL);
    REQUIRE(mm_compact(1) == 1);
    mm_free_pages(run, 512);

    struct mm_page *const unplugged = mm_claim_pages(ADDED_PFN + 512, 700, MM_INSIST);
    REQUIRE(unplugged != NULL);
    mm_free_pages(unplugged, 700);
    shrink(MOST_PAGES, NULL);
}

/* Only in the first 2 MiB, which the image pins already. */
static void allocate_meanwhile(void)
{
    while (__atomic_load_n(&is_started, __ATOMIC_ACQUIRE) == 0)
        continue;
    while (__atomic_load_n(&is_over, __ATOMIC_ACQUIRE) == 0) {
        struct mm_page *const page = mm_alloc_pages_below(1, 1, ADDED_PFN - 1536, MM_TRY);
        mm_free_pages(page, page != NULL);
    }
    __atomic_fetch_add(&harts_done, 1, __ATOMIC_RELEASE);
    for (;;)
        __asm__ volatile("wfi");
}

void hart_main(unsigned long hart)
{
    if (hart != 0)
        allocate_meanwhile();
    const struct mm_range ram = {(uintptr_t)end, FIRST_END, 0};
    REQUIRE(mm_init(&(struct mm_config){&ram, 1, .cpu_areas = hart_areas, .cpus = HARTS}) == NULL);
    __atomic_store_n(&is_started, 1, __ATOMIC_RELEASE);

    add_memory();
    fill_memory();
    make_room();

    __atomic_store_n(&is_over, 1, __ATOMIC_RELEASE);
    while (__atomic_load_n(&harts_done, __ATOMIC_ACQUIRE) != HARTS - 1)
        continue;
    struct mm_stats stats;
    mm_get_stats(&stats);
    REQUIRE(mm_estimate_free_pages() == stats.total_pages && stats.moved_pages != 0 && mm_check());
    finish("RESULT: PASS", 0x5555);
}
