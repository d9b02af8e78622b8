/*
 * What HARTWOOD_DEBUG=1 adds. Free memory is filled with poison, which is verified before reuse,
 * and each object lies between red zones, which are verified when it is freed:
 *
 *     red zone | the bytes asked for | red zone | mm_object_history | padding
 *
 * The port's HIDE hook covers everything but the bytes asked for of live objects and pages.
 * The hooks here run inside the gate or during a pause, and panic on damage.
 */
#ifndef MM_DEBUG_H
#define MM_DEBUG_H

#include "mm/report.h"
#include "mm/slab.h"

#define MM_RED_ZONE      32 /* bytes, at least */
#define MM_RED_ZONE_BYTE 0xbb
#define MM_POISON_BYTE   0x6b

struct mm_event {
    const void *site; /* NULL: it has not happened */
    unsigned cpu;
};

/* Owned by whoever holds the page. A page that was freed is poisoned. */
struct mm_page_history {
    struct mm_event allocated, freed;
};

struct mm_object_history {
    struct mm_free_header header;
    struct sync_u32 size; /* asked for; 0 while free. Swapped, to catch two frees at one moment */
    struct mm_event allocated, freed;
};

/* A drain acts for other CPUs, so the caller is always looked up afresh. */
static inline struct mm_event mm_event_now(void)
{
    const struct mm_cpu *const cpu = mm_this_cpu();
    return (struct mm_event){cpu->site, cpu->sync.id};
}

static inline struct mm_page_history *mm_page_history(const struct mm_page *page)
{
    const struct mm_bank *const bank = mm_bank_of(page);
    return &bank->history[page - bank->pages];
}

static inline bool mm_debug_should_fail(struct mm_cpu *cpu)
{
    return cpu->fail_countdown != 0 && --cpu->fail_countdown == 0;
}

/* Fills hidden bytes, or finds the first that is not `value`. They stay hidden. */
void mm_debug_fill(void *start, size_t size, uint8_t value);
bool mm_debug_find_damage(struct mm_report *report, const char *mistake, const char *owner,
                          const void *base, const void *start, size_t size, uint8_t value);

/* Each mm_debug_*_is_damaged adds the damage and the history to `report` when it returns true. */

void mm_debug_pages_taken(struct mm_run run);
void mm_debug_pages_given(struct mm_run run);
bool mm_debug_free_page_is_damaged(const struct mm_page *page, struct mm_report *report);

void mm_debug_large_taken(const struct mm_page *first);
void mm_debug_large_given(struct mm_page *first);
bool mm_debug_large_is_damaged(const struct mm_page *first, struct mm_report *report);

void mm_debug_slab_made(const struct mm_cache *cache, char *first, size_t objects);
void mm_debug_slab_ending(const struct mm_cache *cache, const struct mm_page *slab);
void mm_debug_object_taken(const struct mm_cache *cache, void *object, size_t size);
void mm_debug_object_given(const struct mm_cache *cache, void *object);
bool mm_debug_object_is_damaged(const struct mm_cache *cache, const void *object,
                                struct mm_report *report);

struct mm_object_history mm_object_history(const struct mm_cache *cache, const void *object);

/* The bytes asked for, or 0 if the object is free. Call this one from outside the gate. */
size_t mm_debug_object_size(const struct mm_cache *cache, const void *object);

#endif
