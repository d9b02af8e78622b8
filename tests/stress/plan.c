#include "tests/stress/plan.h"

#include "kernel/lib/machine.h"
#include "kernel/lib/text.h"
#include "sync/cpu.h"
#include "sync/print.h"

bool plan_refuse(const char *load, const char *format, ...)
{
    char cause[160];
    va_list arguments;
    va_start(arguments, format);
    sync_vformat(cause, sizeof(cause), format, arguments);
    va_end(arguments);
    sync_printf("error: load=%s: %s\n", load, cause);
    return false;
}

void plan_print_choices(void)
{
    sync_printf("The workloads for load= are:\n");
    for (const struct workload *workload = workloads; workload->name != NULL; workload++)
        sync_printf("  %-10s %s\n", workload->name, workload->summary);
    sync_printf("The policies for zones= are:");
    for (enum mm_policy_id policy = MM_BUDDY; mm_policy_name(policy) != NULL; policy++)
        sync_printf(" %s", mm_policy_name(policy));
    sync_printf("\n");
}

static const struct workload *find_workload(const char *load, const char *name)
{
    for (const struct workload *workload = workloads; workload->name != NULL; workload++) {
        if (hartwood_spells(name, workload->name))
            return workload;
    }
    plan_refuse(load, "there is no workload \"%.32s\"; a load looks like 0-1:pages,2:objects",
                name);
    plan_print_choices();
    return NULL;
}

/* `cpus` is N or FIRST-LAST. */
static bool assign(struct plan *plan, const char *load, char *cpus, const struct workload *workload)
{
    const char *const end = text_split(cpus, '-');
    uint64_t first, last;
    if (!hartwood_parse_number(cpus, &first) || !hartwood_parse_number(end ? end : cpus, &last))
        return plan_refuse(load, "before a colon goes a CPU or a range of CPUs, such as 2 or 0-3");
    if (first > last)
        return plan_refuse(load, "the range %lu-%lu is reversed; write %lu-%lu", first, last, last,
                           first);
    if (last >= sync_cpu_count())
        return plan_refuse(load,
                           "there is no CPU %lu: the last is CPU %u (SMP= gives QEMU more, and "
                           "cpus= the host)",
                           last, sync_cpu_count() - 1);
    for (unsigned cpu = (unsigned)first; cpu <= last; cpu++) {
        if (plan->of_cpu[cpu] != NULL)
            return plan_refuse(load, "CPU %u is named twice", cpu);
        if (workload->step != NULL && !hartwood_cpu_is_online(cpu))
            return plan_refuse(load, "CPU %u is offline", cpu);
        plan->of_cpu[cpu] = workload;
    }
    return true;
}

bool plan_read(struct plan *plan, const char *load)
{
    char text[HARTWOOD_LOAD_BYTES];
    sync_format(text, sizeof(text), "%s", load);
    *plan = (struct plan){0};
    const struct workload *others = NULL;
    for (char *part = text, *rest; part != NULL; part = rest) {
        rest = text_split(part, ',');
        const char *const name = text_split(part, ':');
        const struct workload *const workload = find_workload(load, name != NULL ? name : part);
        if (workload == NULL || (name != NULL && !assign(plan, load, part, workload)))
            return false;
        if (name == NULL && others != NULL)
            return plan_refuse(load,
                               "only one workload may come without CPUs, as in 0:pages,mixed");
        if (name == NULL)
            others = workload;
    }
    for (unsigned cpu = 0; cpu < HARTWOOD_MAX_CPUS; cpu++) {
        if (plan->of_cpu[cpu] == NULL)
            plan->of_cpu[cpu] = others != NULL && hartwood_cpu_is_online(cpu) ? others : workloads;
    }
    return true;
}
