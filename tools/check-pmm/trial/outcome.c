#include "tools/check-pmm/trial/outcome.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

struct outcome *outcome;

void give_up(const char *what)
{
    perror(what);
    exit(2);
}

void *must_allocate(size_t size)
{
    void *const memory = calloc(1, size + 1);
    if (memory == NULL)
        give_up("check-pmm: calloc");
    return memory;
}

struct outcome *outcome_copy(void)
{
    const size_t size = offsetof(struct outcome, calls) + outcome->call_count * sizeof(struct call);
    return memcpy(must_allocate(size), outcome, size);
}

void outcome_setup(void)
{
    outcome =
        mmap(NULL, sizeof(*outcome), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (outcome == MAP_FAILED)
        give_up("check-pmm: mmap");
}
