#include "tests/host/latency/meter.h"

#include "sync/base.h"

#include <hartwood/port.h>

#include <stdio.h>
#include <stdlib.h>

struct hartwood_cpu_area meter_areas[METER_CPUS];
unsigned meter_cpu;

static uint64_t blocks; /* since interrupts last went off */
static bool are_off, has_paused;

static struct site *used, *current;

/* The compiler calls it in every basic block. */
void count_block(void) __asm__("__sanitizer_cov_trace_pc");

void count_block(void)
{
    blocks++;
}

struct hartwood_cpu_area *hartwood_port_cpu(void)
{
    return &meter_areas[meter_cpu];
}

unsigned long hartwood_port_irq_save(void)
{
    if (are_off)
        return 0;
    are_off = true;
    blocks = 0;
    has_paused = false;
    return 1;
}

void hartwood_port_irq_restore(unsigned long saved)
{
    if (saved == 0)
        return;
    are_off = false;
    if (current != NULL) {
        uint64_t *const record = has_paused ? &current->longest.pausing : &current->longest.plain;
        *record = max_size(*record, blocks);
    }
}

void hartwood_port_relax(unsigned long spins)
{
    (void)spins;
    hartwood_port_panic("the only thread waits for another");
}

void hartwood_port_print(const char *text, size_t length)
{
    fwrite(text, 1, length, stderr);
}

void hartwood_port_panic(const char *message)
{
    fprintf(stderr, "panic: %s\n", message);
    abort();
}

void meter_note_pause(void)
{
    has_paused = true;
}

void meter_begin(struct site *site)
{
    current = site;
    if (site != NULL && !site->is_listed) {
        site->is_listed = true;
        site->next = used;
        used = site;
    }
}

struct site *meter_collect(void)
{
    meter_begin(NULL);
    struct site *const sites = used;
    for (; used != NULL; used = used->next)
        used->is_listed = false;
    return sites;
}
