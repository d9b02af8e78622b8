/*
 * Hartwood on QEMU's virt machine, with no firmware and the MMU off. In each round, every hart
 * allocates objects and then checks and frees those of its neighbour.
 */
#include "hartwood_port.h"

#include <hartwood/mm.h>
#include <hartwood/setup.h>

#define UART      ((volatile char *)0x10000000) /* QEMU's is always ready */
#define POWER     ((volatile uint32_t *)0x100000)
#define RAM_END   0x88000000
#define OBJECTS   500
#define SAY(text) hartwood_port_print(text, sizeof(text) - 1)

extern char end[];
void hart_main(unsigned long hart);
void *memset(void *start, int byte, size_t size);
void *memcpy(void *to, const void *from, size_t size);

struct hartwood_cpu_area hart_areas[HARTS];
_Alignas(16) char stacks[HARTS][4096];
static unsigned long *objects[HARTS][OBJECTS];

/* Every hart starts here, with its number in a0. */
__asm__(".pushsection .entry, \"ax\"\n"
        "la sp, stacks + 4096; slli t0, a0, 12; add sp, sp, t0; tail hart_main\n"
        ".popsection");

void *memset(void *start, int byte, size_t size)
{
    while (size-- > 0)
        ((volatile char *)start)[size] = (char)byte;
    return start;
}

void *memcpy(void *to, const void *from, size_t size)
{
    while (size-- > 0)
        ((volatile char *)to)[size] = ((const char *)from)[size];
    return to;
}

void hartwood_port_print(const char *text, size_t length)
{
    while (length-- > 0)
        *UART = *text++;
}

void hartwood_port_panic(const char *message)
{
    while (*message != '\0')
        *UART = *message++;
    SAY("\nRESULT: FAIL\n");
    for (;;)
        *POWER = 0x13333; /* QEMU exits with 1 */
}

static void wait_for_all(void)
{
    static unsigned arrivals;
    const unsigned turn = __atomic_fetch_add(&arrivals, 1, __ATOMIC_SEQ_CST) / HARTS;
    while (__atomic_load_n(&arrivals, __ATOMIC_SEQ_CST) / HARTS == turn)
        continue;
}

void hart_main(unsigned long hart)
{
    const struct mm_range ram = {.start = (uintptr_t)end, .end = RAM_END};
    const struct mm_config config = {
        .ranges = &ram, .range_count = 1, .cpu_areas = hart_areas, .cpus = HARTS};
    const char *const problem = hart == 0 ? mm_init(&config) : NULL;
    if (problem != NULL)
        hartwood_port_panic(problem);
    const size_t free_at_start = hart == 0 ? mm_nr_free_pages() : 0;

    const unsigned long neighbour = (hart + 1) % HARTS;
    for (unsigned round = 0; round < 10; round++) {
        wait_for_all();
        for (size_t i = 0; i < OBJECTS; i++) {
            objects[hart][i] = mm_kmalloc(8 + 16 * i, 0); /* from slabs, and whole pages */
            if (objects[hart][i] == NULL)
                hartwood_port_panic("out of memory");
            *objects[hart][i] = hart * OBJECTS + i;
        }
        wait_for_all();
        for (size_t i = 0; i < OBJECTS; i++) {
            if (*objects[neighbour][i] != neighbour * OBJECTS + i)
                hartwood_port_panic("an object was overwritten");
            mm_kfree(objects[neighbour][i]);
        }
    }
    wait_for_all();

    if (hart != 0) {
        for (;;)
            __asm__ volatile("wfi");
    }
    mm_drain();
    if (mm_nr_free_pages() != free_at_start || !mm_check())
        hartwood_port_panic("pages were lost");
    SAY("every hart has finished, and every page is back\nRESULT: PASS\n");
    for (;;)
        *POWER = 0x5555; /* QEMU exits with 0 */
}
