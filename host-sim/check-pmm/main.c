/*
 * Checks each manager of the file that it is linked with. Exits with 0 if all pass, else with 1.
 *
 *   pages/  the experiments on a page manager, and their report
 *   trial/  runs one experiment in a child process, on a machine like the course's
 *   ucore/  the headers that the file under test is compiled with
 */
#include "host-sim/check-pmm/pages/judge.h"
#include "host-sim/check-pmm/trial/machine.h"

#include <stdio.h>

int main(void)
{
    outcome_setup();
    machine_setup();
    bool passed = true;
    unsigned count = 0;
    for (const char *variable; (variable = lab_select(count)) != NULL; count++)
        passed &= judge_manager(variable);
    if (count == 0)
        puts("The file defines no `const struct pmm_manager NAME = {...};`.");
    return passed && count != 0 ? 0 : 1;
}
