/* What the kernel runs for run=tests, and for the kinds of crash= that need the suite. */
#include "kernel/base/halt.h"
#include "kernel/lib/text.h"
#include "kernel/runners.h"
#include "tests/kernel/tests.h"
#include "tests/suite/misuse.h"

static const struct test kernel_tests[] = {
    {"paging.image-permissions", test_image_permissions},
    {"paging.direct-map", test_direct_map},
    {"paging.map-protect-unmap", test_map_protect_unmap},
    {"paging.large-pages", test_large_pages},
    {"paging.bad-requests", test_bad_mappings},
    {"paging.shootdown", test_shootdown},
    {"paging.fail-nth", test_tables_fail_nth},
    {"vmalloc.basics", test_vmalloc},
    {"vmalloc.too-much", test_vmalloc_too_much},
    {"vmalloc.all-harts", test_vmalloc_on_all_harts},
    {"vmalloc.fail-nth", test_vmalloc_fail_nth},
    {"harts.stack-guards", test_stack_guards},
    {"harts.offline-under-stress", test_offline_under_stress},
    {"machine.nearest-node", test_nearest_node},
    {"machine.write-every-page", test_write_every_page},
    {NULL, NULL},
};

static enum hartwood_verdict run_tests(const struct hartwood_options *options)
{
    return suite_judge(options, kernel_tests);
}
KERNEL_RUNNER(KERNEL_RUNS_TESTS, run_tests);

static void fail_check(void)
{
    CHECK(!text_equal(suite_test_name(), "crash"));
}

static enum hartwood_verdict run_crash(const struct hartwood_options *options)
{
    if (text_equal(options->crash, "check")) {
        static const struct test failing[] = {{"crash", fail_check}, {NULL, NULL}};
        return suite_judge(&(struct hartwood_options){.test = "crash"}, failing);
    }
    if (suite_commit_misuse(options->crash))
        halt_with_error("crash=%s went unnoticed", options->crash);
    return HARTWOOD_ALL_SKIPPED;
}
KERNEL_RUNNER(KERNEL_RUNS_CRASH, run_crash);
