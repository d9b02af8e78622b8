#include "tests/explore/machine.h"

#include "tests/explore/cpus.h"
#include "tests/explore/failure.h"

#include <stdlib.h>
#include <string.h>

extern char machine_variables[], machine_variables_end[];

_Alignas(2 << 20) char machine_memory[MACHINE_MAX_PAGES * MM_PAGE_SIZE];

struct copy {
    void *original, *saved;
    size_t bytes;
};

static struct copy first_variables, variables, areas, memory;
static char *memory_start;
static size_t memory_bytes;

static void save(struct copy *copy, void *original, size_t bytes)
{
    free(copy->saved);
    *copy = (struct copy){original, malloc(bytes), bytes};
    REQUIRE(copy->saved != NULL);
    memcpy(copy->saved, original, bytes);
}

static void restore(const struct copy *copy)
{
    memcpy(copy->original, copy->saved, copy->bytes);
}

static void save_variables(struct copy *copy)
{
    save(copy, machine_variables, (uintptr_t)machine_variables_end - (uintptr_t)machine_variables);
}

void machine_clear(size_t first_page, size_t pages)
{
    REQUIRE(first_page + pages <= MACHINE_MAX_PAGES);
    if (first_variables.saved == NULL)
        save_variables(&first_variables);
    restore(&first_variables);
    memory_bytes = pages * MM_PAGE_SIZE;
    memory_start = machine_memory + first_page * MM_PAGE_SIZE;
    memset(memory_start, 0, memory_bytes);
}

void machine_save(void)
{
    save_variables(&variables);
    save(&areas, cpus_areas, sizeof(cpus_areas));
    save(&memory, memory_start, memory_bytes);
}

void machine_restore(void)
{
    restore(&variables);
    restore(&areas);
    restore(&memory);
}
