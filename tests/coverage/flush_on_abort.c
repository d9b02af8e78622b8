/* gcov writes its counters at exit, which a panic never reaches. */
#include <signal.h>

void __gcov_dump(void);

/* abort ends the program once the handler returns. */
static void flush_counters(int signal_number)
{
    (void)signal_number;
    __gcov_dump();
}

__attribute__((constructor)) static void flush_on_abort(void)
{
    sigaction(SIGABRT, &(struct sigaction){.sa_handler = flush_counters}, NULL);
}
