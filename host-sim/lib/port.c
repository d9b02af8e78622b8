/* The parts of the port for threads that are not inline. */
#include "host-sim/lib/sim_private.h"
#include "mm/frames/cpu.h"

#include <errno.h>
#include <linux/membarrier.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SPINS_BEFORE_YIELD 256

/* What any other thread sees as its CPU. The shut gate turns its first call into a panic. */
static union {
    struct mm_cpu cpu;
    struct hartwood_cpu_area area;
} nobody = {.cpu.sync.closed = {SYNC_GATE_FORBIDDEN}};

_Thread_local struct hartwood_cpu_area *sim_this_cpu = &nobody.area;
_Thread_local bool sim_interrupts_off;

void sim_become(struct hartwood_cpu_area *area)
{
    sim_this_cpu = area != NULL ? area : &nobody.area;
}

/* With more CPUs than cores, the thread that is waited for may need this core. */
void hartwood_port_relax(unsigned long spins)
{
    if (spins >= SPINS_BEFORE_YIELD)
        sched_yield();
#ifdef __x86_64__
    else
        __builtin_ia32_pause();
#endif
}

void hartwood_port_print(const char *text, size_t length)
{
    sim_write_symbolized(stdout, text, length);
}

void hartwood_port_panic(const char *message)
{
    fflush(stdout);
    flockfile(stderr);
    fputs("panic: ", stderr);
    sim_write_symbolized(stderr, message, strlen(message));
    fputc('\n', stderr);
    abort();
}

static int membarrier(int command)
{
    return syscall(SYS_membarrier, command, 0, 0) == 0 ? 0 : errno;
}

int sim_fence_init(void)
{
    return membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
}

void sim_fence_all_threads(void)
{
    if (membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED) != 0)
        hartwood_port_panic("sim: the membarrier system call failed");
}
