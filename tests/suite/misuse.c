#include "tests/suite/misuse.h"

#include "kernel/lib/online.h"
#include "kernel/lib/text.h"
#include "sync/base.h"
#include "sync/print.h"
#include "tests/suite/misuse_kinds.h"

void *misuse_announce(void *address)
{
    sync_printf("misusing %p\n", address);
    return address;
}

void misuse_on_other_cpu(hartwood_job *job, void *arg)
{
    if (hartwood_count_online() < 2)
        sync_panic("this mistake takes two CPUs");
    hartwood_run_on(hartwood_cpu_of_rank(1), job, arg);
}

bool suite_commit_misuse(const char *kind)
{
    const struct test *const lists[] = {page_misuses, object_misuses, damage_misuses, lock_misuses};
    for (size_t i = 0; i < SYNC_COUNT_OF(lists); i++) {
        for (const struct test *misuse = lists[i]; misuse->name != NULL; misuse++) {
            if (text_equal(kind, misuse->name)) {
                misuse->run();
                return true;
            }
        }
    }
    return false;
}
