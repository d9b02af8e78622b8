#include "tests/stress/load.h"

#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "sync/print.h"
#include "tests/stress/report.h"
#include "tests/suite/suite.h"

struct load {
    struct hartwood_options options; /* with the defaults filled in */
    struct plan plan;
    struct crew crew;
    struct sync_u32 absent; /* busy CPUs that have yet to reach the start */
};

static struct hartwood_options with_defaults(struct hartwood_options options)
{
    if (options.load[0] == '\0')
        sync_format(options.load, sizeof(options.load), LOAD_DEFAULT);
    if (options.bytes.most == 0)
        options.bytes = (struct hartwood_span){16, 4096};
    if (options.pages.most == 0)
        options.pages = (struct hartwood_span){1, 8};
    if (options.live == 0)
        options.live = 256;
    if (options.seconds == 0)
        options.seconds = CREW_DEFAULT_SECONDS;
    return options;
}

static bool form_crew(struct load *load)
{
    worker_step *steps[HARTWOOD_MAX_CPUS];
    for (unsigned cpu = 0; cpu < HARTWOOD_MAX_CPUS; cpu++)
        steps[cpu] = load->plan.of_cpu[cpu]->step;
    if (!crew_form(&load->crew, steps, load->options.live))
        return plan_refuse(load->options.load, "there is too little free memory for %u CPUs",
                           online_cpus());
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++) {
        struct worker *const worker = load->crew.workers[cpu];
        if (worker == NULL)
            continue;
        worker->bytes = load->options.bytes;
        worker->pages = load->options.pages;
        worker->quota = load->options.calls != 0 ? load->options.calls : CREW_NO_LIMIT;
        worker->times_every_call = true;
    }
    return true;
}

/* Whether the `begin` and `end` of this CPU's workload are not also those of an earlier CPU's. */
static bool leads(const struct plan *plan, unsigned cpu)
{
    for (unsigned earlier = 0; earlier < cpu; earlier++) {
        if (plan->of_cpu[earlier]->begin == plan->of_cpu[cpu]->begin &&
            plan->of_cpu[earlier]->end == plan->of_cpu[cpu]->end)
            return false;
    }
    return true;
}

/* Those of the first `cpus` CPUs, the last first. */
static void end_workloads(struct load *load, unsigned cpus)
{
    while (cpus-- != 0) {
        if (load->plan.of_cpu[cpus]->end != NULL && leads(&load->plan, cpus))
            load->plan.of_cpu[cpus]->end(&load->crew);
    }
}

static bool begin_workloads(struct load *load)
{
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++) {
        const struct workload *const workload = load->plan.of_cpu[cpu];
        if (workload->begin == NULL || !leads(&load->plan, cpu))
            continue;
        const char *const cause = workload->begin(&load->crew);
        if (cause != NULL) {
            end_workloads(load, cpu);
            return plan_refuse(load->options.load, "%s", cause);
        }
    }
    return true;
}

/* In words that repeat the run. */
static void announce(const struct load *load)
{
    const struct hartwood_options *const options = &load->options;
    sync_printf("stress: load=%s bytes=%lu-%lu pages=%lu-%lu live=%u %s=%lu seed=%lu\n",
                options->load, options->bytes.least, options->bytes.most, options->pages.least,
                options->pages.most, options->live, options->calls != 0 ? "calls" : "seconds",
                options->calls != 0 ? options->calls : options->seconds, options->seed);
    size_t slots = options->live;
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++) {
        if (load->plan.of_cpu[cpu]->step != NULL)
            slots = min_size(slots, load->crew.workers[cpu]->slot_count);
    }
    if (slots < options->live)
        sync_printf("stress: live= is cut to %zu, since the memory has no room to list more\n",
                    slots);
}

/* The CPUs start together, or a short load would be over on one before the next had woken. */
static void work(unsigned cpu, void *arg)
{
    struct load *const load = arg;
    if (load->crew.workers[cpu]->step == NULL)
        return;
    sync_fetch_sub(&load->absent, 1);
    for (unsigned long spins = 0; sync_load(&load->absent) != 0; spins++)
        sync_relax(spins);
    crew_work(cpu, &load->crew);
}

static void run_and_report(struct load *load)
{
    struct crew *const crew = &load->crew;
    announce(load);
    sync_store(&load->absent, online_cpus() - crew_count(crew, NULL));
    report_begin();
    crew_start_clock(crew, load->options.calls ? CREW_NO_LIMIT : load->options.seconds * SECOND);
    hartwood_run_on_all(work, load);
    report_print(crew, &load->plan, hartwood_nanoseconds() - crew->start);
    CHECK(mm_check());
    end_workloads(load, sync_cpu_count());
    crew_free_blocks(crew);
}

bool load_run(void)
{
    const struct hartwood_options options = with_defaults(*suite_options());
    struct load load = {.options = options};
    if (options.test[0] != '\0')
        return plan_refuse(options.load, "a load runs in place of the tests, so leave out test=");
    if (!plan_read(&load.plan, options.load) || !form_crew(&load))
        return false;
    const bool ready = begin_workloads(&load);
    if (ready)
        run_and_report(&load);
    crew_disband(&load.crew);
    return ready;
}
