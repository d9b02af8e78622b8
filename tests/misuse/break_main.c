/*
 * break-invariant NAME OPTIONS: succeeds if mm_check holds before the damage, fails twice with it,
 * and holds once it is undone, which also shows that the check puts back all that it borrows.
 */
#include "sync/base.h"
#include "tests/misuse/break.h"

#include <hartwood/mm.h>
#include <hartwood/sim.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static struct {
    void *field;
    size_t size;
    unsigned char bytes[32];
} undo[16];
static size_t undo_count;

static void expect_check(bool expected, const char *when)
{
    printf("%s:\n", when);
    if (mm_check() != expected) {
        printf("mm_check returned %s\n", expected ? "false" : "true");
        exit(1);
    }
}

void break_remember(void *field, size_t size)
{
    if (undo_count == SYNC_COUNT_OF(undo) || size > sizeof(undo->bytes))
        abort();
    if (undo_count == 0)
        expect_check(true, "before");
    undo[undo_count].field = field;
    undo[undo_count].size = size;
    memcpy(undo[undo_count++].bytes, field, size);
}

static int try_breakage(const struct breakage *breakage, const char *options)
{
    if (sim_start(&(struct sim_config){.mem_bytes = 64 << 20, .cpus = 2, .args = options}) != 0)
        return 2;
    breakage->apply();
    expect_check(false, "broken");
    expect_check(false, "still broken");
    while (undo_count-- != 0)
        memcpy(undo[undo_count].field, undo[undo_count].bytes, undo[undo_count].size);
    expect_check(true, "mended");
    sim_stop();
    return 0;
}

int main(int argc, char **argv)
{
    const struct breakage *const lists[] = {page_breakages, object_breakages};
    for (size_t i = 0; argc == 3 && i < SYNC_COUNT_OF(lists); i++) {
        for (const struct breakage *breakage = lists[i]; breakage->name != NULL; breakage++) {
            if (strcmp(breakage->name, argv[1]) == 0)
                return try_breakage(breakage, argv[2]);
        }
    }
    fputs("usage: break-invariant NAME OPTIONS\n", stderr);
    return 2;
}
