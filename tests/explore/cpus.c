#include "tests/explore/cpus.h"

#include "tests/explore/failure.h"
#include "tests/explore/schedule.h"
#include "tests/explore/sharing.h"

#include <ucontext.h>

#define STACK_BYTES ((size_t)256 << 10)
#define MAX_STEPS   (SCHEDULE_MAX_CHOICES / 2)

struct cpu {
    ucontext_t context;
    bool finished;
    bool interrupts_off;
    bool just_chosen; /* so preempting it before its next operation would repeat a schedule */

    /* Its latest atomic operation. */
    const void *word;
    size_t word_size;
    const void *site;

    /* A wait loop polls one word, so its CPU has nothing to do until that word changes. */
    bool waiting;
    uint64_t polled;
};

struct hartwood_cpu_area cpus_areas[CPUS_MAX];

static struct cpu cpus[CPUS_MAX];
static struct cpu *self = cpus;
static ucontext_t caller;

static struct run {
    unsigned count; /* 0 outside cpus_run */
    void (*body)(unsigned cpu);
    void (*interrupt)(void);
    unsigned steps; /* atomic operations so far */
} run;

static unsigned id_of(const struct cpu *cpu)
{
    return (unsigned)(cpu - cpus);
}

unsigned cpus_current(void)
{
    return id_of(self);
}

void cpus_note(const char *what, const void *site)
{
    failure_note((struct event){run.steps, id_of(self), what, site});
}

static uint64_t value_of(const void *word, size_t size)
{
    return size == sizeof(uint32_t) ? *(const uint32_t *)word : *(const uint64_t *)word;
}

static uint64_t word_of(const struct cpu *cpu)
{
    return value_of(cpu->word, cpu->word_size);
}

/* Lists the CPUs, besides `except`, that have something to do. */
static unsigned list_ready(struct cpu **ready, const struct cpu *except)
{
    unsigned count = 0;
    for (struct cpu *cpu = cpus; cpu != cpus + run.count; cpu++) {
        if (cpu != except && !cpu->finished && (!cpu->waiting || word_of(cpu) != cpu->polled))
            ready[count++] = cpu;
    }
    return count;
}

static void switch_to(struct cpu *next, ucontext_t *from)
{
    self = next;
    cpus_note("runs", NULL);
    swapcontext(from, &next->context);
}

/* For when nobody is running any more. Returns once `from` is resumed. */
static void hand_over(ucontext_t *from)
{
    struct cpu *ready[CPUS_MAX];
    const unsigned count = list_ready(ready, NULL);
    if (count != 0) {
        switch_to(ready[schedule_choose(count)], from);
        return;
    }
    for (unsigned id = 0; id < run.count; id++) {
        if (!cpus[id].finished)
            fail("deadlock: cpu %u waits, and no CPU can run", id);
    }
    setcontext(&caller);
}

static void take_interrupt(const void *site)
{
    cpus_note("is interrupted in", site);
    self->interrupts_off = true;
    run.interrupt();
    self->interrupts_off = false;
    cpus_note("returns from the interrupt", NULL);
}

static bool may_be_interrupted(void)
{
    return run.interrupt != NULL && !self->interrupts_off;
}

static void offer_preemption(const void *site, bool is_shared)
{
    for (;;) {
        struct cpu *ready[CPUS_MAX];
        const unsigned others = self->just_chosen ? 0 : list_ready(ready, self);
        const unsigned option = is_shared || may_be_interrupted()
                                    ? schedule_preempt(1 + others + may_be_interrupted())
                                    : schedule_preempt_in_vain(1 + others);
        if (option == 0)
            return;
        if (option > others) {
            take_interrupt(site);
        } else {
            cpus_note("is preempted in", site);
            self->just_chosen = true;
            switch_to(ready[option - 1], &self->context);
        }
    }
}

void cpus_step(const void *word, size_t size, const void *site)
{
    if (run.count == 0)
        return;
    const bool is_shared = size == 0 || sharing_note(id_of(self), word, value_of(word, size));
    offer_preemption(site, is_shared);
    self->just_chosen = false;
    if (size != 0) {
        self->word = word;
        self->word_size = size;
        self->site = site;
    }
    if (++run.steps == MAX_STEPS)
        fail("livelock: the CPUs are still busy after %d atomic operations", MAX_STEPS);
}

void cpus_wait(void)
{
    if (run.count == 0 || self->word == NULL)
        fail("deadlock: cpu %u waits, and no CPU can run", id_of(self));
    cpus_note("waits in", self->site);
    self->polled = word_of(self);
    self->waiting = true;
    hand_over(&self->context);
    self->waiting = false;
    self->just_chosen = true;
}

void cpus_sleep(void)
{
    if (run.count == 0)
        return;
    cpus_note("sleeps", NULL);
    hand_over(&self->context);
    self->just_chosen = true;
}

struct hartwood_cpu_area *hartwood_port_cpu(void)
{
    return &cpus_areas[id_of(self)];
}

/* The last moment for an interrupt, which would otherwise never come between two calls. */
unsigned long hartwood_port_irq_save(void)
{
    while (may_be_interrupted() && schedule_preempt(2) != 0)
        take_interrupt(__builtin_return_address(0));
    const bool were_on = !self->interrupts_off;
    self->interrupts_off = true;
    return were_on;
}

void hartwood_port_irq_restore(unsigned long saved)
{
    self->interrupts_off = saved == 0;
}

void cpus_finish(void)
{
    if (self->interrupts_off)
        fail("cpu %u was left with interrupts off", id_of(self));
    cpus_note("is done", NULL);
    self->finished = true;
    hand_over(&self->context);
    __builtin_unreachable();
}

static void cpu_main(void)
{
    run.body(id_of(self));
    cpus_finish();
}

void cpus_stop(void)
{
    run = (struct run){0};
    for (unsigned id = 0; id < CPUS_MAX; id++)
        cpus[id].interrupts_off = false;
}

void cpus_run(unsigned count, void (*body)(unsigned cpu), void (*interrupt)(void))
{
    static char stacks[CPUS_MAX][STACK_BYTES];
    for (unsigned id = 0; id < count; id++) {
        struct cpu *const cpu = &cpus[id];
        *cpu = (struct cpu){.just_chosen = true};
        getcontext(&cpu->context);
        cpu->context.uc_stack = (stack_t){.ss_sp = stacks[id], .ss_size = STACK_BYTES};
        makecontext(&cpu->context, cpu_main, 0);
    }
    run = (struct run){.count = count, .body = body, .interrupt = interrupt};
    hand_over(&caller);
    cpus_stop();
}

bool cpus_is_waiting(unsigned cpu)
{
    return cpus[cpu].waiting;
}

void cpus_act_as(unsigned cpu)
{
    self = &cpus[cpu];
}
