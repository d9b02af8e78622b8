/*
 * Each object is filled to its last byte when it is handed out, as a caller would fill it, and must
 * hold the same bytes when it is freed or the trial ends.
 */
#include "tools/check-pmm/objects/model.h"

#include "tools/check-pmm/objects/source.h"
#include "tools/check-pmm/trial/lab.h"
#include "tools/check-pmm/trial/machine.h"
#include "tools/check-pmm/trial/trial.h"
#include "tools/check-pmm/trial/watch.h"

#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <string.h>

#define WORD 8 /* bytes; what a pointer or a long needs on RV64, and what the sanitizer watches */

extern char etext[], end[]; /* the linker puts the file's arrays between these */

static const struct rules *rules;
static size_t live[MAX_CALLS], live_count; /* ids */

static void describe_variable(size_t address, char *text, size_t size)
{
    char name[32] = "";
    void *start = NULL;
    __asan_locate_address((void *)address, name, sizeof(name), &start, NULL);
    if (start != NULL && (uintptr_t)start <= address)
        snprintf(text, size, "the variable %s + %zu", name, address - (uintptr_t)start);
    else
        snprintf(text, size, "an address among its variables");
}

const char *objects_describe(size_t address)
{
    static char text[64];
    ptrdiff_t page = 0;
    if (machine_locate_memory(address, &page))
        snprintf(text, sizeof(text), "page %td + %zu", page, address % LAB_PAGE_SIZE);
    else if (machine_locate_descriptor(address, &page))
        snprintf(text, sizeof(text), "an address in the struct Page pages[%td]", page);
    else if (address - LAB_RAM_START < LAB_PAGES * LAB_PAGE_SIZE)
        snprintf(text, sizeof(text), "the physical address 0x%zx", address);
    else if (address >= (uintptr_t)etext && address < (uintptr_t)end)
        describe_variable(address, text, sizeof(text));
    else
        snprintf(text, sizeof(text), "a wild pointer");
    return text;
}

static struct call *record(struct call call)
{
    if (outcome->call_count == MAX_CALLS) {
        outcome->cut_short = true;
        watch_finish();
    }
    outcome->calls[outcome->call_count] = call;
    return &outcome->calls[outcome->call_count++];
}

static uint8_t filling(size_t id)
{
    return (uint8_t)(1 + id * 37 % 127);
}

/* A live object with bytes in [address, address + size), or NULL. */
static const struct call *find_live(size_t address, size_t size)
{
    for (size_t i = 0; i < live_count; i++) {
        const struct call *const object = &outcome->calls[live[i]];
        if (object->page < address + size && address < object->page + object->n)
            return object;
    }
    return NULL;
}

static void check_pages_are_empty(struct block block)
{
    const struct call *const object =
        find_live((uintptr_t)machine_memory(block.first), block.count * LAB_PAGE_SIZE);
    if (object != NULL)
        watch_fail(BAD_FREE,
                   "it calls free_pages(pages + %zu, %zu) while the %zu bytes at %s are in use",
                   block.first, block.count, object->n, objects_describe(object->page));
}

static void check_place(const struct call *object)
{
    const char *const name = rules->subject->alloc;
    ptrdiff_t first = 0;
    if (machine_locate_memory(object->page, &first)) {
        const size_t pages = (object->page % LAB_PAGE_SIZE + object->n - 1) / LAB_PAGE_SIZE + 1;
        for (ptrdiff_t page = first; page < first + (ptrdiff_t)pages; page++) {
            if (!source_may_hold((size_t)page))
                watch_fail(
                    OUTSIDE,
                    "The %zu bytes that %s returned at %s %s page %td, which it does not hold.",
                    object->n, name, objects_describe(object->page),
                    page == first ? "are in" : "run on into", page);
        }
    } else if (object->page < (uintptr_t)etext || object->page >= (uintptr_t)end) {
        watch_fail(BAD_POINTER, "%s returned %s.", name, objects_describe(object->page));
    } else if (object->n > (uintptr_t)end - object->page ||
               __asan_region_is_poisoned((void *)object->page, object->n) != NULL) {
        watch_fail(OUTSIDE,
                   "The %zu bytes that %s returned run past the end of one of its variables.",
                   object->n, name);
    }
}

static void check_new_object(const struct call *object)
{
    check_place(object);
    const struct call *const other = find_live(object->page, object->n);
    if (other != NULL) {
        char place[64];
        snprintf(place, sizeof(place), "%s", objects_describe(other->page));
        watch_fail(OVERLAP,
                   "The %zu bytes that %s returned at %s overlap the %zu at %s, which are in use.",
                   object->n, rules->subject->alloc, objects_describe(object->page), other->n,
                   place);
    }
    const size_t alignment = min_size(WORD, power_below(object->n));
    if (!rules->any_alignment && object->page % alignment != 0)
        watch_fail(MISALIGNED, "%s returned %s for %zu bytes, which is not a multiple of %zu.",
                   rules->subject->alloc, objects_describe(object->page), object->n, alignment);
}

/* The word that rules->damage is about, if it is in this object. */
static void *watched_word(const struct call *object)
{
    if (rules->damage == NULL || rules->damage->victim != object->id)
        return NULL;
    return (void *)align_down(object->page + rules->damage->victim_offset, WORD);
}

static void check_contents(const struct call *object)
{
    if (watched_word(object) != NULL)
        __asan_unpoison_memory_region(watched_word(object), WORD);
    const uint8_t *const bytes = (const uint8_t *)object->page;
    if (bytes[0] == filling(object->id) && memcmp(bytes, bytes + 1, object->n - 1) == 0)
        return;
    outcome->victim = object->id;
    while (bytes[outcome->victim_offset] == filling(object->id))
        outcome->victim_offset++;
    watch_fail(DAMAGED, "Byte %zu of the %zu at %s has changed while the object was in use.",
               outcome->victim_offset, object->n, objects_describe(object->page));
}

static void note_whether_pages_ran_out(void)
{
    outcome->may_fail |= outcome->function != NULL && source_ran_out();
}

size_t objects_alloc(size_t size)
{
    struct call *const call = record((struct call){ALLOC, outcome->call_count, size, NO_PAGE});
    source_ran_out();
    watch_enter(rules->subject->alloc);
    void *const object = lab_object_alloc(size);
    watch_leave();
    const bool ran_out = source_ran_out();
    if (object == NULL) {
        if (!ran_out && !rules->may_refuse && !(rules->has_pool && live_count != 0))
            watch_fail(REFUSED, "%s returned NULL for a size of %zu, although pages are free.",
                       rules->subject->alloc, size);
        return NO_PAGE;
    }
    call->page = (uintptr_t)object;
    outcome->may_fail = ran_out;
    check_new_object(call);
    outcome->may_fail = false;
    memset(object, filling(call->id), size);
    if (watched_word(call) != NULL)
        __asan_poison_memory_region(watched_word(call), WORD);
    live[live_count++] = call->id;
    return call->id;
}

void objects_free(size_t id)
{
    const struct call object = outcome->calls[id];
    check_contents(&object);
    size_t index = live_count - 1;
    while (live[index] != id)
        index--;
    live[index] = live[--live_count];
    record((struct call){FREE, id, object.n, object.page});
    watch_enter(rules->subject->free);
    lab_object_free((void *)object.page, object.n);
    watch_leave();
}

void objects_limit(size_t pages)
{
    record((struct call){LIMIT, outcome->call_count, pages, NO_PAGE});
    source_limit(pages);
    /* Under the file's own manager, only now does it show which pages were free. */
    for (size_t i = 0; i < live_count; i++)
        check_place(&outcome->calls[live[i]]);
}

void objects_replay(const void *plan_pointer)
{
    const struct plan *const plan = plan_pointer;
    static size_t new_id[MAX_CALLS]; /* plus one; 0 if the allocation was dropped or failed */
    for (const struct call *call = plan->calls; call < plan->calls + plan->count; call++) {
        if (call->kind == ALLOC)
            new_id[call->id] = objects_alloc(call->n) + 1;
        else if (call->kind == LIMIT)
            objects_limit(call->n);
        else if (new_id[call->id] != 0)
            objects_free(new_id[call->id] - 1);
    }
}

struct body {
    void (*play)(const void *argument);
    const void *argument;
};

static void play_body(const void *body_pointer)
{
    const struct body *const body = body_pointer;
    watch_on_fault = note_whether_pages_ran_out;
    source_on_free = check_pages_are_empty;
    source_start(rules->subject, !rules->zeroed_pages);
    watch_enter("its start-up");
    lab_object_init();
    watch_leave();
    outcome->first_count = source_free_pages();
    outcome->stage = IN_CALLS;
    body->play(body->argument);
    for (size_t i = 0; i < live_count; i++)
        check_contents(&outcome->calls[live[i]]);
    outcome->last_count = source_free_pages();
}

enum fault objects_run(const struct rules *new_rules, void (*body)(const void *),
                       const void *argument)
{
    rules = new_rules;
    const struct range course = {.first = COURSE_START, .count = rules->subject->pages};
    return trial_run(course, play_body, &(struct body){body, argument});
}
