/*
 * Runs the RAM probe on a board that QEMU cannot be, and prints what it found.
 *
 *   probe-test KIND MIB [CACHE_KIB lru|random|hashed]
 *
 * The addresses past its RAM `fault`, `mirror` the RAM, `echo` the last write, are `rom`, or are
 * `void` and read as 0. The cache writes back, and has 8 ways.
 */
#include "kernel/discover/probe.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define RAM_START  0x80000000UL
#define FIRMWARE   (PROBE_STEP + 4096) /* bytes, at the start of RAM */
#define WAYS       8
#define LINE_WORDS 8
#define LINE_BYTES (LINE_WORDS * sizeof(uint64_t))

static uint64_t *ram, ram_size;
static uint64_t last_written;
static const char *kind, *policy;

static struct line {
    uint64_t address, used, words[LINE_WORDS];
    bool dirty;
} *lines;
static size_t sets;

static bool is(const char *name)
{
    return strcmp(kind, name) == 0;
}

/* NULL if the access does not reach RAM. */
static uint64_t *decode(uint64_t address)
{
    const uint64_t offset = address - RAM_START;
    if (offset >= ram_size && (address < RAM_START || !is("mirror")))
        return NULL;
    if (offset % ram_size < FIRMWARE) {
        printf("touched the firmware through 0x%" PRIx64 "\n", address);
        exit(1);
    }
    return &ram[offset % ram_size / sizeof(uint64_t)];
}

static void load(uint64_t address, uint64_t *words, size_t count)
{
    const uint64_t *const source = decode(address);
    const uint64_t filler = source != NULL || is("void") ? 0 : is("echo") ? last_written : ~0UL;
    for (size_t i = 0; i < count; i++)
        words[i] = source != NULL ? source[i] : filler;
}

static void store(uint64_t address, const uint64_t *words, size_t count)
{
    last_written = words[count - 1];
    if (decode(address) != NULL)
        memcpy(decode(address), words, count * sizeof(*words));
}

static void write_back(const struct line *line)
{
    if (line->dirty)
        store(line->address, line->words, LINE_WORDS);
}

static struct line *line_of(uint64_t address)
{
    static uint64_t now;
    const uint64_t number = address / LINE_BYTES, scramble = 0x9e3779b97f4a7c15;
    struct line *const set =
        &lines[(policy[0] == 'h' ? number * scramble >> 40 : number) % sets * WAYS];
    struct line *victim = set;
    now++;
    for (struct line *line = set; line < set + WAYS; line++) {
        if (line->address == number * LINE_BYTES) {
            line->used = now;
            return line;
        }
        victim = line->used < victim->used ? line : victim;
    }
    if (policy[0] == 'r')
        victim = &set[random() % WAYS];
    write_back(victim);
    *victim = (struct line){.address = number * LINE_BYTES, .used = now};
    load(victim->address, victim->words, LINE_WORDS);
    return victim;
}

static bool faults(uint64_t address)
{
    return decode(address) == NULL && is("fault");
}

static bool bus_read(uint64_t address, uint64_t *value)
{
    if (faults(address))
        return false;
    if (sets == 0)
        load(address, value, 1);
    else
        *value = line_of(address)->words[address / sizeof(*value) % LINE_WORDS];
    return true;
}

static bool bus_write(uint64_t address, uint64_t value)
{
    if (faults(address))
        return false;
    if (sets == 0) {
        store(address, &value, 1);
    } else {
        struct line *const line = line_of(address);
        line->words[address / sizeof(value) % LINE_WORDS] = value;
        line->dirty = true;
    }
    return true;
}

int main(int argc, char **argv)
{
    if (argc != 3 && argc != 5)
        return 2;
    kind = argv[1];
    ram_size = strtoul(argv[2], NULL, 10) * PROBE_STEP;
    sets = argc == 5 ? strtoul(argv[3], NULL, 10) * 1024 / LINE_BYTES / WAYS : 0;
    policy = argv[argc - 1];
    ram = malloc(ram_size);
    lines = calloc(sets * WAYS + 1, sizeof(*lines));
    if (ram == NULL || lines == NULL)
        return 2;
    for (size_t i = 0; i < ram_size / sizeof(uint64_t); i++)
        ram[i] = i % 1000;

    static struct hartwood_memmap map;
    hartwood_memmap_reserve(&map, RAM_START, FIRMWARE, true, "firmware");
    /* It begins below the RAM, and ends one step into a group. */
    probe_memory(&map, RAM_START - 16 * PROBE_STEP, RAM_START + 2 * ram_size + PROBE_STEP,
                 &(struct probe_bus){bus_read, bus_write});

    for (size_t i = 0; i < map.memory_count; i++)
        printf("found 0x%" PRIx64 "-0x%" PRIx64 "\n", map.memory[i].start, map.memory[i].end);
    for (size_t i = 0; i < sets * WAYS; i++)
        write_back(&lines[i]);
    for (size_t i = 0; i < ram_size / sizeof(uint64_t); i++) {
        if (ram[i] != i % 1000)
            printf("word %zu was not restored\n", i);
    }
    return 0;
}
