/* The fences of the port for threads, from its real source. Only the system call is modelled. */
#define TESTS_WEAK_HARTWOOD_PORT_H /* leaves this program's own port out */

#include "tests/weak/fences.h"

#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

static long modelled_syscall(long number, int command)
{
    if (number == SYS_membarrier && command == MEMBARRIER_CMD_PRIVATE_EXPEDITED)
        weak_fence_everywhere();
    return 0;
}

#define syscall(number, command, ...) modelled_syscall(number, command)

/* The explorer has hooks of these names. */
#define hartwood_port_relax host_port_relax
#define hartwood_port_print host_port_print
#define hartwood_port_panic host_port_panic

#include "host-sim/port/hartwood_port.h"

#include "host-sim/lib/port.c" /* NOLINT(bugprone-suspicious-include) */

static void light(void)
{
    HARTWOOD_PORT_FENCE_LIGHT();
}

static void heavy(void)
{
    HARTWOOD_PORT_FENCE_HEAVY();
}

const struct fences host_fences = {"has the host's fences", light, heavy};
