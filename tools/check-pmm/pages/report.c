/* Puts a finding into words, with the calls that show it. */
#include "tools/check-pmm/pages/report.h"

#include "tools/check-pmm/trial/words.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_LINES    40
#define OUTPUT_LINES 8

static const char *const titles[] = {
    [PANIC] = "an assertion or a panic stops the kernel",
    [CRASH] = "it crashes",
    [ENDLESS] = "an endless loop",
    [BAD_POINTER] = "it returns something that is not a page",
    [OUTSIDE] = "it hands out pages outside its range",
    [OVERLAP] = "it hands out a page twice",
    [TRESPASS] = "it uses memory that belongs to someone else",
    [STRAY_DESCRIPTOR] = "it reaches outside its range",
    [LOST] = "free pages are lost",
    [REFUSED] = "it refuses a request that it has room for",
    [MISCOUNT] = "the count of free pages is wrong",
    [UNMANAGED] = "part of the range is never handed out",
    [INCOMPLETE] = "a function is missing",
    [STALE_REF] = "it hands out a page with a stale ref",
    [CHANGED_REF] = "it writes over a struct Page that is in use",
    [SHORT_RUNS] = "it serves only short requests",
};

static const char *const causes[] = {
    [ROUNDED_DOWN] = "only the largest power of two of the range is managed. Cut the rest into "
                     "smaller blocks.",
    [ROUNDED_UP] = "the range is rounded up past its end. Pages from base + n on must never be "
                   "touched, counted or handed out.",
    [FAILED_SEARCH] = "a failed search does not return NULL. Running out of memory is normal, and "
                      "the caller handles it.",
    [LARGE_REQUEST] = "the handling of a request this large. It must get a block or NULL.",
    [SELF_LINK] =
        "an entry that is already in a list is added again, and ends up linked to itself. "
        "Is a `break` missing after, or a list_del before, the list_add",
    [INSERT_WITHOUT_BREAK] =
        "the sorted insert has no `break` after it adds a block at the tail, so it adds the block "
        "again, linked to itself. Such a block is not merged, and can be handed out twice. The "
        "lab's own skeleton has this mistake, so you may well not have written it. Put `break;` "
        "after the list_add",
    [REF_NOT_CLEARED] =
        "free_pages does not call set_page_ref(page, 0). Later labs free their page tables with a "
        "ref of 1, and count a new page's mappings up from what they find.",
    [DATA_IN_DESCRIPTORS] =
        "it sets or reads `ref` itself, or keeps data in an array that lies over the "
        "descriptors, as (T *)base does. A page's `ref` belongs to its holder, "
        "and the memory of a page is at KADDR(page2pa(page)).",
    [IN_MERGE] =
        "the merge in free_pages, or the flag and size that a split leaves for it to read. "
        "This shows only after a free that should merge.",
    [MERGE_NOT_LISTED] = "a merged block never returns to a list. Pages are lost only after a free "
                         "that merges.",
    [ORDERS_NOT_COMPARED] = "a merge does not compare orders. This shows only after a free whose "
                            "buddy starts with a smaller free block.",
    [ODD_REQUEST] = "the rounding of n. This shows only with requests that are not a power of two; "
                    "free_pages gets the same n that alloc_pages got.",
    [ODD_RANGE] = "the end of the range. This shows only when the size of the range is not a power "
                  "of two.",
    [LAID_OUT_FROM_BASE] = "blocks are laid out from the range's base, while buddies are computed "
                           "from the page array's (or from the frame number). This shows only when "
                           "the range does not start at a multiple of its largest block.",
    [UNALIGNED_RANGE] = "the alignment of blocks. This shows only when the range does not start at "
                        "a multiple of its largest block.",
};

static void print_output(const char *output)
{
    const char *start = output + strlen(output);
    for (unsigned lines = 0; start > output && lines <= OUTPUT_LINES;)
        lines += *--start == '\n';
    if (*start == '\n')
        start++;
    if (*start != '\0')
        puts("  The last that it printed:");
    while (*start != '\0') {
        const size_t length = strcspn(start, "\n");
        printf("    | %.*s\n", (int)length, start);
        start += length + (start[length] != '\0');
    }
}

/* How many requests from `index` on are granted, equal and never freed. */
static size_t count_repeats(const struct outcome *found, size_t index, const size_t *labels)
{
    size_t end = index;
    while (end < found->call_count && found->calls[end].kind == ALLOC && labels[end] == 0 &&
           found->calls[end].page != NO_PAGE && found->calls[end].n == found->calls[index].n)
        end++;
    return end - index;
}

static void print_request(const struct call *call, size_t label, size_t repeats, bool returned)
{
    char text[64];
    if (label != 0)
        snprintf(text, sizeof(text), "p%zu = alloc_pages(%zu);", label, call->n);
    else
        snprintf(text, sizeof(text), "alloc_pages(%zu);", call->n);
    if (repeats > 1)
        printf("    %-28s // %zu times\n", text, repeats);
    else if (!returned)
        printf("    %s\n", text);
    else if (call->page == NO_PAGE)
        printf("    %-28s // NULL\n", text);
    else
        printf("    %-28s // pages + %td\n", text, (ptrdiff_t)call->page);
}

static void print_calls(const struct outcome *found)
{
    /* Only an allocation that is freed later needs a variable. */
    size_t *const labels = must_allocate(found->call_count * sizeof(*labels));
    for (size_t i = 0; i < found->call_count; i++) {
        if (found->calls[i].kind == FREE)
            labels[found->calls[i].id] = 1;
    }
    size_t variables = 0, lines = 0;
    for (size_t i = 0; i < found->call_count; i++) {
        const struct call *const call = &found->calls[i];
        if (lines++ == MAX_LINES) {
            printf("    // ... and %zu more calls\n", found->call_count - i);
            break;
        }
        if (call->kind == FREE) {
            printf("    free_pages(p%zu, %zu);\n", labels[call->id], call->n);
            continue;
        }
        size_t repeats = count_repeats(found, i, labels);
        repeats = repeats > 3 ? repeats - 1 : 1; /* the last may be the one that matters */
        const bool stopped_in_it = found->function != NULL || found->fault == BAD_POINTER;
        labels[i] = labels[i] != 0 ? ++variables : 0;
        print_request(call, labels[i], repeats, i + 1 < found->call_count || !stopped_in_it);
        i += repeats - 1;
    }
    free(labels);
}

static void print_sequence(const struct outcome *found)
{
    puts("  The shortest sequence found:\n    init();");
    if (found->stage != IN_INIT)
        printf("    init_memmap(pages + %zu, %zu);\n", found->range.first, found->range.count);
    if (found->uses_refs)
        puts("    // The caller calls set_page_ref(page, 1) on what each alloc_pages returns.");
    print_calls(found);
    if (found->stage == IN_CHECK)
        puts("    check();");
    if (found->show_count)
        printf("    %-28s // %zu\n", "nr_free_pages();", found->last_count);
}

void report_finding(size_t number, struct finding finding)
{
    const struct outcome *const found = finding.outcome;
    const char *title = titles[found->fault];
    if (finding.cause == IN_OWN_CHECK)
        title = "its own check fails";
    else if (finding.cause == FAILED_SEARCH && found->fault == PANIC)
        title = "a failed search asserts instead of returning NULL";
    else if (finding.cause == IN_MERGE && found->fault == REFUSED)
        title = "free blocks are not merged";
    printf("\nfault %zu: %s\n", number, title);
    words_detail(found);
    if (causes[finding.cause] != NULL) {
        char place[PLACE_SIZE] = "";
        const char *const end = finding.cause == SELF_LINK              ? "?"
                                : finding.cause == INSERT_WITHOUT_BREAK ? "."
                                                                        : "";
        if (end[0] != '\0')
            words_place(&found->self_link, place);
        words_paragraph("Likely cause: %s%s%s", causes[finding.cause], place, end);
    }
    if (found->fault != INCOMPLETE)
        print_sequence(found);
    print_output(found->output);
}
