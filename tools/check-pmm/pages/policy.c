/* Watches where requests land, and rules out each policy that would have put one elsewhere. */
#include "tools/check-pmm/pages/policy.h"

#include "tools/check-pmm/trial/lab.h"
#include "tools/check-pmm/trial/watch.h"

#include <stdio.h>
#include <string.h>

#define MAX_LIVE 64

static const char *const names[POLICIES] = {"buddy", "first-fit", "best-fit", "worst-fit",
                                            "next-fit"};

static void rule_out(enum policy policy, size_t n, struct block chosen, struct block expected)
{
    if (outcome->against[policy][0] == '\0')
        snprintf(outcome->against[policy], sizeof(outcome->against[policy]),
                 "alloc_pages(%zu) cut the %zu free pages at %zu instead of the %zu at %zu", n,
                 chosen.count, chosen.first, expected.count, expected.first);
}

static void judge_alignment(const struct layout *layout, size_t n, size_t page)
{
    for (size_t i = 0; i < layout->block_count; i++) {
        const size_t offset = page - layout->blocks[i].first;
        if (offset < layout->blocks[i].count && offset % power_above(n) != 0)
            snprintf(outcome->against[BUDDY], sizeof(outcome->against[BUDDY]),
                     "alloc_pages(%zu) returned page %zu, which starts no block of %zu", n, page,
                     power_above(n));
    }
}

static size_t watched_alloc(const struct layout *layout, size_t n)
{
    static size_t rover; /* where the last allocation ended */
    static struct block fits[LAB_PAGES / 2];
    size_t count = 0;
    for (struct block run = {0}; model_next_run(&run);) {
        if (run.count >= n)
            fits[count++] = run;
    }
    const size_t id = model_alloc(n);
    if (id == NO_PAGE || count == 0)
        return id;

    const size_t page = outcome->calls[id].page;
    struct block chosen = {page, n}, best = fits[0], worst = fits[0], next = fits[0];
    for (size_t i = count; i-- > 0;) {
        chosen = page - fits[i].first < fits[i].count ? fits[i] : chosen;
        best = fits[i].count <= best.count ? fits[i] : best;
        worst = fits[i].count >= worst.count ? fits[i] : worst;
        next = fits[i].first + fits[i].count > rover ? fits[i] : next;
    }
    if (chosen.first != fits[0].first)
        rule_out(FIRST_FIT, n, chosen, fits[0]);
    if (chosen.count != best.count)
        rule_out(BEST_FIT, n, chosen, best);
    if (chosen.count != worst.count)
        rule_out(WORST_FIT, n, chosen, worst);
    if (chosen.first != next.first)
        rule_out(NEXT_FIT, n, chosen, next);
    judge_alignment(layout, n, page);
    rover = page + n;
    outcome->placements += n > 1; /* any single page starts a block of 1 */
    return id;
}

static void play(const void *layout_pointer)
{
    const struct layout *const layout = layout_pointer;
    /* Holes between single pages. Making them needs no merge, so most faulty managers get by. */
    const size_t holes[] = {6, 2, 3, 9, 4};
    size_t ids[SYNC_COUNT_OF(holes)];
    for (size_t i = 0; i < SYNC_COUNT_OF(holes); i++) {
        ids[i] = watched_alloc(layout, holes[i]);
        watched_alloc(layout, 1);
    }
    /* Leave a rest that is smaller than the largest hole, so that worst-fit is not next-fit. */
    struct block rest = {0};
    if (layout->any_run && model_next_run(&rest) && rest.count > 7)
        watched_alloc(layout, rest.count - 7);
    for (size_t i = 0; i < SYNC_COUNT_OF(holes); i++) {
        if (ids[i] != NO_PAGE)
            model_free(ids[i]);
    }
    const size_t requests[] = {2, 3, 7, 1};
    for (size_t i = 0; i < SYNC_COUNT_OF(requests); i++)
        watched_alloc(layout, requests[i]);
    watch_finish();
}

static void play_at_length(const void *layout)
{
    size_t live[MAX_LIVE] = {0}; /* ids plus one */
    uint64_t random = 1;
    for (size_t call = 0; call < 4000; call++) {
        size_t *const slot = &live[next_random(&random) % MAX_LIVE];
        if (*slot != 0)
            model_free(*slot - 1);
        *slot = *slot != 0 ? 0 : watched_alloc(layout, 1 + next_random(&random) % 24) + 1;
    }
    watch_finish();
}

void policy_watch(const struct layout *layout, bool at_length)
{
    const unsigned features = PLAIN_FEATURES & ~(COUNTING | FAILING);
    model_run(layout, features, play, layout);
    if (!at_length)
        return;
    char against[POLICIES][sizeof(outcome->against[0])];
    memcpy(against, outcome->against, sizeof(against));
    model_run(layout, features, play_at_length, layout);
    for (size_t policy = 0; policy < POLICIES; policy++) {
        if (against[policy][0] != '\0')
            memcpy(outcome->against[policy], against[policy], sizeof(against[policy]));
    }
}

bool policy_is_buddy(const struct layout *layout)
{
    return outcome->against[BUDDY][0] == '\0' && (layout->rounds || outcome->placements >= 3);
}

/* Whether `text` has the policy's first word, as "best_fit_pmm_manager" has "best". */
static bool mentions(const char *text, enum policy policy)
{
    char word[8] = {0};
    memcpy(word, names[policy], strcspn(names[policy], "-"));
    return strcasestr(text, word) != NULL;
}

void policy_report(const struct layout *layout, const char *variable)
{
    size_t matches = 0;
    printf("policy:    ");
    if (policy_is_buddy(layout)) {
        printf("buddy, %s\n", layout->rounds ? "rounding requests up to a power of two"
                                             : "giving back the unused tail of a block");
        matches = 1;
    } else if (outcome->placements != 0) {
        for (size_t policy = FIRST_FIT; policy < POLICIES; policy++)
            matches += outcome->against[policy][0] == '\0';
        for (size_t policy = FIRST_FIT; policy < POLICIES && matches == 1; policy++) {
            if (outcome->against[policy][0] == '\0')
                printf("%s\n", names[policy]);
        }
    }
    if (matches != 1)
        puts(matches == 0 && outcome->placements != 0 ? "none that the checker knows"
                                                      : "unknown until the faults are fixed");
    for (enum policy policy = 0; policy < POLICIES; policy++) {
        /* The course's default manager is its first-fit exercise. */
        const bool named = mentions(variable, policy) || mentions(lab_name(), policy) ||
                           (policy == FIRST_FIT && strstr(variable, "default_pmm") != NULL);
        if (named && outcome->against[policy][0] != '\0')
            printf("note:      it is not %s, as its name suggests: %s\n", names[policy],
                   outcome->against[policy]);
    }
}
