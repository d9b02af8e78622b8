/* For LD_PRELOAD: a clock that counts page faults, on a host where only a write backs a page. */
#include <sys/mman.h>
#include <sys/resource.h>
#include <time.h>

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): glibc's names are reserved */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    (void)clock;
    struct rusage usage;
    getrusage(RUSAGE_THREAD, &usage);
    *now = (struct timespec){.tv_nsec = usage.ru_minflt};
    return 0;
}

int madvise(void *start, size_t length, int advice)
{
    (void)start;
    (void)length;
    (void)advice;
    return 0;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
