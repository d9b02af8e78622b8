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
#include "tools/check-pmm/objects/judge.h"
#include "tools/check-pmm/pages/judge.h"
#include "tools/check-pmm/pages/pace.h"
#include "tools/check-pmm/trial/lab.h"
#include "tools/check-pmm/trial/machine.h"

#include <string.h>

static enum objects_verdict check_objects(char *const *arguments)
{
    struct subject subject = {
        .alloc = arguments[0],
        .free = arguments[1],
        .init = arguments[2],
        .make_cache = arguments[3],
        .manager = arguments[4],
        .pages = COURSE_PAGES,
        .free_takes_size = strstr(arguments[5], "sized") != NULL,
        .may_lack_init = strstr(arguments[5], "unstarted") != NULL,
        .bound_to_manager = strstr(arguments[5], "bound") != NULL,
    };
    for (unsigned n = 0; subject.manager[0] != '\0' && strcmp(lab_select(n), subject.manager) != 0;)
        n++;
    if (subject.manager[0] != '\0' && lab_missing_function() == NULL)
        subject.pages /= pace_measure().divisor;
    if (subject.bound_to_manager && !judge_is_sound())
        return OBJECTS_ON_BAD_PAGES;
    return judge_objects(&subject);
}

int main(int argc, char **argv)
{
    outcome_setup();
    machine_setup();
    if (argc == 7)
        return (int)check_objects(argv + 1);
    bool passed = true;
    const char *variable;
    for (unsigned n = 0; (variable = lab_select(n)) != NULL; n++)
        passed &= judge_manager(variable);
    return passed ? 0 : 1;
}
