#include "host-sim/replay/spool.h"

#include "host-sim/replay/console.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* /tmp is often memory, which must not grow with the length of the trace. */
static const char *folder(void)
{
    const char *const chosen = getenv("TMPDIR");
    if (chosen != NULL && *chosen != '\0')
        return chosen;
    return access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
}

static _Noreturn void fail(void)
{
    replay_fail("cannot keep a temporary file in %s: %s; set TMPDIR to another folder", folder(),
                strerror(errno));
}

FILE *spool_create(void)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s/hartwood-replay-XXXXXX", folder());
    const int fd = mkstemp(path);
    FILE *const spool = fd >= 0 && unlink(path) == 0 ? fdopen(fd, "w+") : NULL;
    if (spool == NULL)
        fail();
    static char buffer[65536];
    setvbuf(spool, buffer, _IOFBF, sizeof(buffer));
    return spool;
}

void spool_write(FILE *spool, const struct step *step)
{
    if (fwrite_unlocked(step, sizeof(*step), 1, spool) != 1)
        fail();
}

void spool_rewind(FILE *spool)
{
    if (fseek(spool, 0, SEEK_SET) != 0)
        fail();
}

bool spool_read(FILE *spool, struct step *step)
{
    if (fread_unlocked(step, sizeof(*step), 1, spool) == 1)
        return true;
    if (ferror(spool))
        fail();
    return false;
}
