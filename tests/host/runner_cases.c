/* Tests that go wrong in each way that the suite's runner must notice. */
#include "host-sim/cli/commands.h"
#include "kernel/lib/machine.h"
#include "mm/frames/descriptor.h"
#include "tests/suite/suite.h"

static void fail_on_cpu_one(unsigned cpu, void *unused)
{
    (void)unused;
    CHECK(cpu != 1);
}

static void fail_elsewhere(void)
{
    hartwood_run_on_all(fail_on_cpu_one, NULL);
}

static void fail_and_skip(void)
{
    CHECK(mm_nr_free_pages() == 0);
    suite_skip("this must not excuse the failure");
}

static void skip(void)
{
    suite_skip("a reason");
}

static void leak_object(void)
{
    CHECK(mm_kmalloc(8, 0) != NULL);
}

static void damage_free_page(void)
{
    struct mm_page *const page = mm_alloc_pages(3, 0);
    mm_free_pages(page, 3);
    sync_store(&page[1].state, MM_USE_UNMOVABLE);
}

static const struct test cases[] = {
    {"case.check", fail_elsewhere}, {"case.excuse", fail_and_skip},    {"case.skip", skip},
    {"case.leak", leak_object},     {"case.damage", damage_free_page}, {NULL, NULL},
};

int main(int argc, char **argv)
{
    struct hartwood_options options = {0};
    const int status = start_machine(argc - 1, argv + 1, &options);
    return status != 0 ? status : !suite_run(&options, cases);
}
