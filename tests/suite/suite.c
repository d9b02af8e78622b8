/* Selects the tests, runs them, checks what each leaves behind, and prints TAP. */
#include "kernel/lib/machine.h"
#include "kernel/lib/text.h"
#include "sync/cpu.h"
#include "sync/print.h"
#include "tests/stress/load.h"
#include "tests/suite/lists.h"
#include "tests/suite/summary.h"
#include "tests/suite/tools.h"

#include <hartwood/mm.h>

#define FAILURES_SHOWN      10 /* in each test */
#define LARGE_MACHINE_PAGES ((size_t)1 << 18)

static const struct test *const lists[] = {
    sync_tests,      policy_tests,   page_tests,       zone_tests,  object_tests,
    named_tests,     cache_tests,    request_tests,    fit_tests,   pressure_tests,
    space_tests,     mobility_tests, compaction_tests, run_tests,   shrinking_tests,
    watermark_tests, hit_tests,      stats_tests,      fault_tests, stress_tests,
};

static struct hartwood_options run_options;
static const struct test *running;
static struct sync_u32 failures; /* of the running test */
static const char *skip_reason;  /* CPU 0 only */
static unsigned tests_done;      /* likewise */

void suite_fail(const char *text, const char *file, int line)
{
    const unsigned cpu = sync_this_cpu()->id;
    if (sync_fetch_add(&failures, 1) < FAILURES_SHOWN)
        sync_printf("# %s:%d: check failed: %s, on cpu %u (hart %lu)\n", file, line, text, cpu,
                    hartwood_cpu_hart_id(cpu));
}

bool suite_has_failed(void)
{
    return sync_load(&failures) != 0;
}

void suite_skip(const char *reason)
{
    skip_reason = reason;
}

const struct hartwood_options *suite_options(void)
{
    return &run_options;
}

uint64_t suite_fresh_seed(void)
{
    return hartwood_nanoseconds() % 1000000007;
}

const char *suite_test_name(void)
{
    return running->name;
}

/* The pattern ends at a comma. It may leave out a name's dot and what follows. */
static bool matches(const char *pattern, const char *name)
{
    const char *after_star = NULL, *retry = NULL;
    for (;;) {
        const bool ended = *pattern == '\0' || *pattern == ',';
        if (ended && (*name == '\0' || *name == '.'))
            return true;
        if (*pattern == '*') {
            after_star = ++pattern;
            retry = name;
        } else if (!ended && *pattern == *name) {
            pattern++;
            name++;
        } else if (retry != NULL && *retry != '\0') {
            pattern = after_star;
            name = ++retry;
        } else {
            return false;
        }
    }
}

static const char *next_pattern(const char *patterns)
{
    while (*patterns != '\0' && *patterns != ',')
        patterns++;
    return *patterns == ',' ? patterns + 1 : NULL;
}

bool suite_would_select(const struct hartwood_options *options, const char *name)
{
    const char *pattern = options->test[0] != '\0' ? options->test : "*";
    while (pattern != NULL && !matches(pattern, name))
        pattern = next_pattern(pattern);
    return pattern != NULL;
}

bool suite_selects(const struct test *test)
{
    return suite_would_select(&run_options, test->name);
}

/* The suite's tests and then the caller's, by number. NULL past the last. */
static const struct test *test_at(unsigned index, const struct test *own_tests)
{
    for (size_t i = 0; i <= SYNC_COUNT_OF(lists); i++) {
        const struct test *test = i < SYNC_COUNT_OF(lists) ? lists[i] : own_tests;
        for (; test != NULL && test->name != NULL; test++) {
            if (index-- == 0)
                return test;
        }
    }
    return NULL;
}

/* A typing mistake must not pass for a run in which nothing failed. */
static bool every_pattern_matches(const struct test *own_tests)
{
    const struct test *test = NULL;
    for (const char *pattern = run_options.test; pattern != NULL; pattern = next_pattern(pattern)) {
        for (unsigned i = 0; (test = test_at(i, own_tests)) && !matches(pattern, test->name);)
            i++;
        if (test != NULL)
            continue;
        const char *const next = next_pattern(pattern);
        sync_printf("Bail out! test=%.*s matches no test. It takes none, or these names, with * "
                    "for any text and commas between them:\n",
                    next != NULL ? (int)(next - pattern - 1) : (int)sizeof(run_options.test),
                    pattern);
        for (unsigned i = 0; (test = test_at(i, own_tests)) != NULL; i++)
            sync_printf("#   %s\n", test->name);
        return false;
    }
    return true;
}

/* Whether the next test of its list is not selected, or has another name before the dot. */
static bool ends_group(const struct test *test)
{
    if (test[1].name == NULL || !suite_selects(&test[1]))
        return true;
    size_t same = 0;
    while (test->name[same] == test[1].name[same] && test->name[same] != '.' && test->name[same])
        same++;
    return test->name[same] != '.' || test[1].name[same] != '.';
}

/* Runs the test, and checks that it leaves the allocator sound and has lost no page. */
static void run_checked(const struct test *test)
{
    sync_store(&failures, 0);
    skip_reason = NULL;
    running = test;
    mm_drain();
    const struct mm_stats before = machine_stats();
    const size_t free_before = before.free_pages;

    test->run();

    /* Before the drain, to see the caches as the test left them. It takes long on much memory. */
    if (free_before <= LARGE_MACHINE_PAGES || ends_group(test))
        CHECK(mm_check());
    mm_drain();
    /* A test may have added memory. */
    const struct mm_stats after = machine_stats();
    const size_t free_after = after.free_pages - (after.total_pages - before.total_pages);
    if (!CHECK(free_after == free_before))
        sync_printf("# %zu pages were free before, and %zu after\n", free_before, free_after);
}

static bool run_test(const struct test *test, unsigned number)
{
    run_checked(test);
    const bool passed = !suite_has_failed(), skipped = passed && skip_reason != NULL;
    tests_done += !skipped;
    summary_count(test->name, skipped ? SUMMARY_SKIPPED : passed ? SUMMARY_PASSED : SUMMARY_FAILED);
    sync_printf("%s %u - %s%s%s\n", passed ? "ok" : "not ok", number, test->name,
                skipped ? " # SKIP " : "", skipped ? skip_reason : "");
    return passed;
}

static void run_load(void)
{
    if (!load_run())
        suite_skip("refused");
}

static enum hartwood_verdict judge_load(void)
{
    static const struct test load[] = {{"stress", run_load}, {NULL, NULL}};
    run_checked(load);
    if (suite_has_failed())
        return HARTWOOD_FAILED;
    if (skip_reason != NULL)
        return HARTWOOD_REFUSED;
    sync_printf("Every block kept its contents, and every page came back.\n");
    return HARTWOOD_PASSED;
}

enum hartwood_verdict suite_judge(const struct hartwood_options *options,
                                  const struct test *own_tests)
{
    run_options = *options;
    tests_done = 0;
    if (!options->has_seed)
        run_options.seed = suite_fresh_seed();
    if (hartwood_asks_for_load(options))
        return judge_load();

    sync_printf("TAP version 13\n");
    if (text_equal(options->test, "none")) {
        sync_printf("1..0 # SKIP test=none\n");
        return HARTWOOD_PASSED;
    }
    if (options->test[0] != '\0' && !every_pattern_matches(own_tests))
        return HARTWOOD_FAILED;

    const struct test *test;
    unsigned planned = 0, run = 0, failed = 0;
    for (unsigned i = 0; (test = test_at(i, own_tests)) != NULL; i++)
        planned += suite_selects(test);
    sync_printf("1..%u\n# seed=%llu\n", planned, (unsigned long long)run_options.seed);

    for (unsigned i = 0; (test = test_at(i, own_tests)) != NULL; i++) {
        if (suite_selects(test))
            failed += !run_test(test, ++run);
    }
    summary_print();
    sync_printf("# %u of %u tests failed; seed=%llu repeats the random choices\n", failed, run,
                (unsigned long long)run_options.seed);
    if (tests_done == 0) {
        sync_printf("# every test was skipped, so the run proves nothing\n");
        return HARTWOOD_ALL_SKIPPED;
    }
    return failed == 0 ? HARTWOOD_PASSED : HARTWOOD_FAILED;
}
