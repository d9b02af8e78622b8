/*
 * Stands in for a ucore lab around kernel/ucore/hartwood_pmm.c, and asserts what the labs' own
 * checks assert. It runs in M-mode with the MMU off, and ends with "passed" or with what failed.
 */
#include <hartwood_pmm.h>
#include <stdio.h>

#define FRAMES    8192
#define SWAP_SIZE 4 /* pages; all that check_swap leaves free */

void kmalloc_init(void);
size_t kallocated(void);
void lab_main(void);

static struct Page descriptors[FRAMES];
struct Page *pages = descriptors;
const size_t nbase = DRAM_BASE / PGSIZE;
size_t npage = DRAM_BASE / PGSIZE + FRAMES;
uint64_t va_pa_offset;
unsigned long ucore_csr_sstatus;
const struct pmm_manager *pmm_manager = &hartwood_first_fit_pmm_manager;
__attribute__((aligned(16))) char stack[KSTACKSIZE];

__asm__(".pushsection .entry, \"ax\"\n"
        "la sp, stack + 8192; tail lab_main\n"
        ".popsection");

void cputchar(int character)
{
    *(volatile char *)0x10000000 = (char)character;
}

/* It leaves the format as it is. */
int cprintf(const char *format, ...)
{
    while (*format != '\0')
        cputchar(*format++);
    return 0;
}

static __noreturn void stop(const char *last_words)
{
    cprintf(last_words);
    for (;;)
        *(volatile uint32_t *)0x100000 = 0x5555;
}

void __panic(const char *file, int line, const char *format, ...)
{
    (void)line;
    __builtin_va_list arguments;
    __builtin_va_start(arguments, format);
    cprintf(file);
    cprintf(": ");
    stop(__builtin_va_arg(arguments, const char *));
}

int watch_self_link(int is_own_position)
{
    (void)is_own_position;
    stop("a list entry is linked to itself");
}

#if HARTWOOD_KMALLOC
#if HARTWOOD_KFREE_TAKES_SIZE
#define KFREE(object, size) kfree(object, size)
#else
#define KFREE(object, size) kfree(object)
#endif

static void check_objects(void)
{
    kmalloc_init();
    const size_t before = pmm_manager->nr_free_pages();
    struct Page *const page = pmm_manager->alloc_pages(3);
    void *const small = kmalloc(64), *const large = kmalloc(5UL * PGSIZE);
    assert(kallocated() == 64 + 5 * PGSIZE);
    KFREE(small, 64);
    KFREE(large, 5UL * PGSIZE);
    pmm_manager->free_pages(page, 3);
    assert(pmm_manager->nr_free_pages() == before);
    assert(kallocated() == 0);
}
#else
/* The lab's own, whose names and types must not clash with anything. */
int kmalloc, kfree;

static void check_objects(void)
{
}
#endif

static void check_scarcity(void)
{
    const size_t before = pmm_manager->nr_free_pages();
    struct Page *spared[SWAP_SIZE];
    for (size_t i = 0; i < SWAP_SIZE; i++)
        spared[i] = pmm_manager->alloc_pages(1);
    hartwood_hide_free_pages();
    for (size_t i = 0; i < SWAP_SIZE; i++)
        pmm_manager->free_pages(spared[i], 1);
    for (size_t i = 0; i <= SWAP_SIZE; i++) {
        const struct Page *const page = pmm_manager->alloc_pages(1);
        assert(page == (i < SWAP_SIZE ? spared[i] : NULL));
    }
    for (size_t i = 0; i < SWAP_SIZE; i++)
        pmm_manager->free_pages(spared[i], 1);
    hartwood_restore_free_pages();
    assert(pmm_manager->nr_free_pages() == before);
}

void lab_main(void)
{
    cprintf("memory management: ");
    cprintf(pmm_manager->name);
    cprintf("\n");
    pmm_manager->init();
    pmm_manager->init_memmap(pages + 1024, FRAMES - 1024);
    pmm_manager->check();
    check_objects();
    check_scarcity();
    stop("passed\n");
}
