/*
 * Stands in for xv6 around docs/examples/xv6/kalloc.c: three of NCPU harts, with one page of stack
 * each. It prints what it finds, and ends with a page that is freed twice.
 */
#include "hartwood_port.h"
#include "sync/barrier.h"
#include "sync/print.h"

#include <hartwood/mm.h>

#define HARTS 3

void kinit(void);
void *kalloc(void);
void kfree(void *address);
/* Weak, because this file also runs with the kalloc.c of release 0.1.0. */
__attribute__((weak)) void *kalloc_user(void);
__attribute__((weak)) void *superalloc(void);
__attribute__((weak)) void superfree(void *address);
void hart_main(void);

_Alignas(16) char stacks[HARTS][4096];
static struct sync_barrier all = {.parties = HARTS};
static struct sync_u32 taken;

__asm__(".pushsection .entry, \"ax\"\n"
        "la sp, stacks + 4096; slli t0, a0, 12; add sp, sp, t0; mv tp, a0; tail hart_main\n"
        ".popsection");

int cpuid(void)
{
    int id;
    __asm__ volatile("mv %0, tp" : "=r"(id));
    return id;
}

void consputc(int character)
{
    *(volatile char *)0x10000000 = (char)character;
}

void panic(char *message) /* NOLINT(readability-non-const-parameter): xv6's prototype */
{
    size_t unused = 0;
    while (stacks[0][unused] == 0)
        unused++;
    sync_printf("stack: %zu bytes\npanic: %s\n", sizeof(stacks[0]) - unused, message);
    for (;;)
        *(volatile uint32_t *)0x100000 = 0x5555;
}

static void free_list(void *list, void (*free_one)(void *address))
{
    while (list != NULL) {
        void *const block = list;
        list = *(void **)block;
        free_one(block);
    }
}

/* As usertests counts the free pages, but on every hart at once. */
static void take_all_and_give_back(void)
{
    void *list = NULL;
    for (void **page; (page = kalloc()) != NULL; list = page) {
        *page = list;
        sync_fetch_add(&taken, 1);
    }
    sync_barrier_wait(&all);
    free_list(list, kfree);
    sync_barrier_wait(&all);
}

static void *push(void *list, void **block)
{
    *block = list;
    return block;
}

/* A process fills most of memory while the kernel takes a page now and then. Then it exits. */
static unsigned superpages_after_an_exit(void *(*take_user_page)(void))
{
    void *kernel = NULL, *user = NULL, *superpages = NULL;
    for (unsigned page = 0; page < 6000; page++) {
        user = push(user, take_user_page());
        if (page % 100 == 0)
            kernel = push(kernel, kalloc());
    }
    free_list(user, kfree);
    unsigned count = 0;
    for (void **superpage; (superpage = superalloc()) != NULL; count++)
        superpages = push(superpages, superpage);
    free_list(superpages, superfree);
    free_list(kernel, kfree);
    return count;
}

void hart_main(void)
{
    if (cpuid() == 0) {
        kinit();
        sync_printf("free: %zu\n", mm_nr_free_pages());
        /* Before the harts race, which leaves other pages in their caches in every run. */
        if (superalloc != NULL) {
            sync_printf("superpages: %u\n", superpages_after_an_exit(kalloc_user));
            sync_printf("mixed: %u\n", superpages_after_an_exit(kalloc));
        }
    }
    sync_barrier_wait(&all);
    take_all_and_give_back();
    take_all_and_give_back();
    while (cpuid() != 0)
        __asm__ volatile("wfi");
    sync_printf("taken: %u\n", sync_load(&taken));

    hartwood_port_irq_restore(2);
    void *const shared = kalloc();
    sync_printf("interrupts: %s\n", hartwood_port_irq_save() != 0 ? "on" : "off");
    sync_printf("junk: %s\n", ((const char *)shared)[100] != 0 ? "yes" : "no");
    /* NOLINTBEGIN(clang-analyzer-unix.Malloc): it takes this kfree for Linux's */
    mm_page_get(mm_address_to_page(shared));
    kfree(shared);
    sync_printf("references: %u\n", mm_page_refs(mm_address_to_page(shared)));
    kfree(shared);
    sync_printf("check: %s\n", mm_check() ? "holds" : "broken");
    kfree(shared);
    /* NOLINTEND(clang-analyzer-unix.Malloc) */
    panic("no complaint");
}
