#include "tests/explore/sharing.h"

#include "sync/base.h"
#include "tests/explore/failure.h"

#include <string.h>

#define TABLE_BITS 14

/* Open addressing. */
static struct use {
    const void *word;
    uint64_t first_value;
    unsigned cpus; /* a bit for each */
    bool changes;
} uses[1U << TABLE_BITS];

static size_t word_count;

void sharing_forget(void)
{
    memset(uses, 0, sizeof(uses));
    word_count = 0;
}

bool sharing_note(unsigned cpu, const void *word, uint64_t value)
{
    size_t slot = (uintptr_t)word * 0x9e3779b97f4a7c15U >> (64 - TABLE_BITS);
    while (uses[slot].word != word && uses[slot].word != NULL)
        slot = (slot + 1) % SYNC_COUNT_OF(uses);
    struct use *const use = &uses[slot];
    if (use->word == NULL) {
        word_count++;
        REQUIRE(word_count < SYNC_COUNT_OF(uses));
        *use = (struct use){.word = word, .first_value = value};
    }
    use->cpus |= 1U << cpu;
    use->changes |= value != use->first_value;
    return use->changes && !is_power_of_two(use->cpus);
}
