/* The fences that <hartwood/port.h> gives a port that names none. */
#define TESTS_WEAK_HARTWOOD_PORT_H /* leaves this program's own port out */

#include "tests/weak/fences.h"

#include <hartwood/port.h>

static void light(void)
{
    HARTWOOD_PORT_FENCE_LIGHT();
}

static void heavy(void)
{
    HARTWOOD_PORT_FENCE_HEAVY();
}

const struct fences default_fences = {"has the default fences", light, heavy};
