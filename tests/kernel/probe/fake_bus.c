/*
 * Runs the RAM probe on a board that QEMU cannot be: probe-test KIND, where the addresses past its
 * 16 MiB of RAM `fault`, `mirror` the RAM, `echo` the last write or are `rom`. Prints what it
 * found.
 */
#include "kernel/discover/probe.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define RAM_START 0x80000000UL
#define RAM_SIZE  (16 * PROBE_STEP)
#define FIRMWARE  (PROBE_STEP + 4096) /* bytes, at the start of RAM */

static uint64_t ram[RAM_SIZE / sizeof(uint64_t)];
static uint64_t last_written;
static const char *kind;

static bool is(const char *name)
{
    return strcmp(kind, name) == 0;
}

/* NULL if the access does not reach RAM. */
static uint64_t *decode(uint64_t address)
{
    const uint64_t offset = address - RAM_START;
    if (offset >= RAM_SIZE && !is("mirror"))
        return NULL;
    if (offset % RAM_SIZE < FIRMWARE) {
        printf("touched the firmware through 0x%" PRIx64 "\n", address);
        exit(1);
    }
    return &ram[offset % RAM_SIZE / sizeof(uint64_t)];
}

static bool bus_read(uint64_t address, uint64_t *value)
{
    const uint64_t *const word = decode(address);
    *value = word != NULL ? *word : is("echo") ? last_written : UINT64_MAX;
    return word != NULL || !is("fault");
}

static bool bus_write(uint64_t address, uint64_t value)
{
    uint64_t *const word = decode(address);
    last_written = value;
    if (word != NULL)
        *word = value;
    return word != NULL || !is("fault");
}

int main(int argc, char **argv)
{
    if (argc != 2)
        return 2;
    kind = argv[1];
    for (size_t i = 0; i < RAM_SIZE / sizeof(uint64_t); i++)
        ram[i] = i % 1000;

    static struct hartwood_memmap map;
    hartwood_memmap_reserve(&map, RAM_START, FIRMWARE, true, "firmware");
    probe_memory(&map, RAM_START, RAM_START + 4 * RAM_SIZE,
                 &(struct probe_bus){bus_read, bus_write});

    for (size_t i = 0; i < map.memory_count; i++)
        printf("found 0x%" PRIx64 "-0x%" PRIx64 "\n", map.memory[i].start, map.memory[i].end);
    for (size_t i = 0; i < RAM_SIZE / sizeof(uint64_t); i++) {
        if (ram[i] != i % 1000)
            printf("word %zu was not restored\n", i);
    }
    return 0;
}
