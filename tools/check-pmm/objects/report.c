#include "tools/check-pmm/objects/report.h"

#include "tools/check-pmm/objects/model.h"
#include "tools/check-pmm/trial/machine.h"
#include "tools/check-pmm/trial/words.h"

#include <stdio.h>
#include <stdlib.h>

#define MAX_LINES 30

static const char *const titles[] = {
    [PANIC] = "an assertion or a panic stops the kernel",
    [CRASH] = "it crashes",
    [ENDLESS] = "an endless loop",
    [BAD_POINTER] = "it returns something that is not memory for an object",
    [OUTSIDE] = "an object does not fit in its pages",
    [OVERLAP] = "two objects overlap",
    [TRESPASS] = "it writes outside its pages",
    [STRAY_DESCRIPTOR] = "it reaches outside pages[]",
    [LOST] = "pages are lost after large blocks",
    [REFUSED] = "it refuses a request although pages are free",
    [MISALIGNED] = "an object is not aligned",
    [DAMAGED] = "it writes into an object that is in use",
    [BAD_FREE] = "it gives back the wrong pages",
    [NOT_REUSED] = "freed memory is never used again",
    [WASTEFUL] = "small objects do not share pages",
};

static const char *likely_cause(const struct object_finding *finding)
{
    const struct outcome *const found = finding->outcome;
    ptrdiff_t page = 0;
    if (finding->needs_junk)
        return "it reads memory of a new page that it has not written. This does not show when "
               "alloc_pages gives zeros, as it does only for pages that nobody has used yet.";
    if (found->may_fail && found->fault != LOST)
        return "the NULL from alloc_pages is not passed on. Running out of memory is normal, and "
               "the caller handles it.";
    if (found->fault == BAD_POINTER &&
        machine_locate_descriptor(found->calls[found->call_count - 1].page, &page))
        return "a struct Page only describes a page. The memory itself is at KADDR(page2pa(page)).";
    return NULL;
}

/* Calls that one line can stand for: equal requests, or frees of evenly spaced objects. */
struct run {
    size_t count;
    ptrdiff_t step; /* between the numbers of the objects */
};

static struct run find_run(const struct outcome *found, size_t index, const size_t *numbers)
{
    const struct call *const first = &found->calls[index];
    struct run run = {1, 0};
    /* The last call keeps a line of its own, as the one that matters. */
    for (; index + run.count + (found->rounds == 0) < found->call_count; run.count++) {
        const struct call *const next = first + run.count;
        const ptrdiff_t step = (ptrdiff_t)(numbers[next->id] - numbers[next[-1].id]);
        if (next->kind != first->kind || next->kind == LIMIT || next->n != first->n ||
            (next->page == NO_PAGE) != (first->page == NO_PAGE) ||
            (run.count > 1 && step != run.step))
            break;
        run.step = step;
    }
    return run.count > 3 ? run : (struct run){1, 0};
}

static void name_objects(char *text, size_t size, size_t first, struct run run)
{
    const size_t last = first + (run.count - 1) * (size_t)run.step;
    if (run.count == 1)
        snprintf(text, size, "p[%zu]", first);
    else if (labs(run.step) == 1)
        snprintf(text, size, "p[%zu..%zu]", first, last);
    else
        snprintf(text, size, "p[%zu, %zu..%zu]", first, first + (size_t)run.step, last);
}

static void print_call(const struct call *call, const char *objects, bool show_result,
                       const struct subject *subject)
{
    char text[256], cache[48] = "", size[32] = "";
    const bool has_caches = subject->make_cache[0] != '\0';
    if (has_caches)
        snprintf(cache, sizeof(cache), call->kind == FREE ? "cache(%zu), " : "cache(%zu)", call->n);
    if (call->kind == FREE ? subject->free_takes_size : !has_caches)
        snprintf(size, sizeof(size), call->kind == FREE ? ", %zu" : "%zu", call->n);

    if (call->kind == LIMIT && call->n == NO_PAGE)
        snprintf(text, sizeof(text), "// Other code gives its pages back.");
    else if (call->kind == LIMIT)
        snprintf(text, sizeof(text), "// Other code takes free pages, until there are %zu.",
                 call->n);
    else if (call->kind == FREE)
        snprintf(text, sizeof(text), "%s(%s%s%s);", subject->free, cache, objects, size);
    else
        snprintf(text, sizeof(text), "%s = %s(%s%s);", objects, subject->alloc, cache, size);

    if (call->kind == ALLOC && show_result)
        printf("    %-32s // %s\n", text,
               call->page == NO_PAGE ? "NULL" : objects_describe(call->page));
    else
        printf("    %s\n", text);
}

static void print_calls(const struct outcome *found, const struct subject *subject)
{
    size_t *const numbers = must_allocate(found->call_count * sizeof(*numbers)); /* by id */
    for (size_t i = 0, count = 0; i < found->call_count; i++)
        numbers[i] = found->calls[i].kind == ALLOC ? count++ : 0;
    size_t lines = 0;
    for (size_t i = 0; i < found->call_count;) {
        if (lines++ == MAX_LINES) {
            printf("    // ... and %zu more calls\n", found->call_count - i);
            break;
        }
        const struct call *const call = &found->calls[i];
        const struct run run = find_run(found, i, numbers);
        char objects[80];
        name_objects(objects, sizeof(objects), numbers[call->id], run);
        i += run.count;
        const bool returned =
            i < found->call_count || found->function == NULL || found->fault == DAMAGED;
        print_call(call, objects, returned && (run.count == 1 || call->page == NO_PAGE), subject);
    }
    free(numbers);
}

static void print_sequence(const struct outcome *found, const struct subject *subject)
{
    puts("  The shortest sequence found:");
    if (subject->manager[0] != '\0')
        printf("    // %s is started on %zu pages.\n", subject->manager, subject->pages);
    if (subject->init[0] != '\0')
        printf("    %s\n", subject->init);
    if (subject->make_cache[0] != '\0')
        printf("    // cache(size) is made at its first use, by %s.\n", subject->make_cache);
    if (found->rounds != 0)
        printf("    // %zu rounds of:\n", found->rounds);
    print_calls(found, subject);
}

void objects_report(size_t number, const struct object_finding *finding,
                    const struct subject *subject)
{
    const struct outcome *const found = finding->outcome;
    const char *title = titles[found->fault];
    if (found->may_fail)
        title = found->fault == LOST ? "pages are lost when a request fails"
                                     : "it goes wrong when pages run out";
    printf("\nfault %zu: %s\n", number, title);
    words_detail(found);
    if (finding->smallest != finding->largest)
        words_paragraph(
            "Of the sizes tried, the smallest that shows it is %zu and the largest %zu.",
            finding->smallest, finding->largest);
    const char *const cause = likely_cause(finding);
    if (cause != NULL)
        words_paragraph("Likely cause: %s", cause);
    print_sequence(found, subject);
}
