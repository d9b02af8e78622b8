/*
 * Checks the file that it is linked with. check_pmm.py runs it in two ways:
 *
 *   checker                                           each page manager of the file
 *   checker ALLOC FREE INIT MAKE_CACHE MANAGER TRAITS  its object allocator; see objects/subject.h
 *
 * It exits with 0 for a pass and with 1 for a fault. Each folder uses only those below it:
 *
 *   objects/, pages/  the experiments on each kind of allocator, and their reports
 *   trial/            runs one experiment in a child process, on a machine like the course's
 *   ucore/            the headers that the file under test is compiled with
 */
#include "host-sim/check-pmm/objects/judge.h"
#include "host-sim/check-pmm/pages/judge.h"
#include "host-sim/check-pmm/trial/lab.h"
#include "host-sim/check-pmm/trial/machine.h"

#include <string.h>

int main(int argc, char **argv)
{
    outcome_setup();
    machine_setup();
    if (argc == 7) {
        const struct subject subject = {
            .alloc = argv[1],
            .free = argv[2],
            .init = argv[3],
            .make_cache = argv[4],
            .manager = argv[5],
            .free_takes_size = strstr(argv[6], "sized") != NULL,
            .may_lack_init = strstr(argv[6], "unstarted") != NULL,
            .bound_to_manager = strstr(argv[6], "bound") != NULL,
        };
        return (int)judge_objects(&subject);
    }
    bool passed = true;
    const char *variable;
    for (unsigned n = 0; (variable = lab_select(n)) != NULL; n++)
        passed &= judge_manager(variable);
    return passed ? 0 : 1;
}
