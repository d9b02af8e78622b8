/*
 * hartwood-explore and hartwood-weak: they run mm/ under many schedules, one CPU at a time, and
 * differ in their memory. See docs/exploring.md.
 */
#include "kernel/lib/options.h"
#include "kernel/lib/text.h"
#include "tests/explore/scenario.h"
#include "tests/explore/schedule.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define NOT_GIVEN       UINT64_MAX
#define MAX_PREEMPTIONS 100

/* Weak memory has more schedules and slower ones, so its bounds are low, and these go deeper. */
#define WEAK_RANDOM_SCHEDULES 100

struct request {
    const struct scenario *only; /* NULL: all */
    uint64_t preemptions, schedules;
    bool replay; /* of the current schedule, in `only` */
};

static void print_usage(FILE *stream)
{
    fputs("Options:\n"
          "  scenario=NAME   run only this scenario\n"
          "  preemptions=N   the bound for the exhaustive scenarios, instead of their own\n"
          "  schedules=N     how many random schedules to run in each scenario\n"
          "  seed=SEED       replay the one schedule that a failure printed\n"
          "Scenarios:\n",
          stream);
    for (const struct scenario *const *scenario = scenarios; *scenario != NULL; scenario++)
        fprintf(stream, "  %s\n", (*scenario)->name);
}

static _Noreturn void refuse(const char *word, const char *cause)
{
    fprintf(stderr, "hartwood-" EXPLORE_TARGET ": %s: %s\n", word, cause);
    print_usage(stderr);
    exit(2);
}

static const struct scenario *find_scenario(const char *word, const char *name, size_t length)
{
    for (const struct scenario *const *scenario = scenarios; *scenario != NULL; scenario++) {
        if (strlen((*scenario)->name) == length && memcmp((*scenario)->name, name, length) == 0)
            return *scenario;
    }
    refuse(word, "there is no such scenario");
}

static void read_option(struct request *request, const char *word)
{
    const char *value;
    if ((value = text_after(word, "scenario=")) != NULL) {
        request->only = find_scenario(word, value, strlen(value));
        request->replay = false;
    } else if ((value = text_after(word, "preemptions=")) != NULL) {
        if (!hartwood_parse_number(value, &request->preemptions) ||
            request->preemptions > MAX_PREEMPTIONS)
            refuse(word, "expected a number from 0 to 100");
    } else if ((value = text_after(word, "schedules=")) != NULL) {
        if (!hartwood_parse_number(value, &request->schedules) || request->schedules == 0 ||
            request->schedules == NOT_GIVEN)
            refuse(word, "expected a number, at least 1");
    } else if ((value = text_after(word, "seed=")) != NULL) {
        const char *const colon = strchr(value, ':');
        if (colon == NULL || !schedule_parse(colon + 1))
            refuse(word, "expected a seed such as NAME:7.1-30.2 or NAME:r42");
        request->only = find_scenario(word, value, (size_t)(colon - value));
        request->replay = true;
    } else {
        refuse(word, "unknown option");
    }
}

static uint64_t run_all_schedules(const struct scenario *scenario, unsigned preemptions)
{
    uint64_t count = 0;
    schedule_first();
    do {
        scenario_run(scenario);
        if (!schedule_was_followed())
            fail("the scenario behaved differently under the same choices");
        count++;
    } while (schedule_next(preemptions));
    return count;
}

/* Both return the number of schedules. */

static uint64_t explore_all(const struct scenario *scenario, const struct request *request)
{
    unsigned bound = memory_is_weak ? scenario->weak_preemptions : scenario->preemptions;
    if (scenario->preemptions != 0 && request->preemptions != NOT_GIVEN)
        bound = (unsigned)request->preemptions;
    else if (bound == 0)
        return 0;

    /* A rising bound finds the simplest failure first. The last round includes the others. */
    uint64_t count = 0;
    for (unsigned preemptions = 0; preemptions <= bound; preemptions++)
        count = run_all_schedules(scenario, preemptions);
    printf("%-18s %u CPUs %8" PRIu64 " schedules, all with up to %u preemption%s\n", scenario->name,
           scenario->cpus, count, bound, bound == 1 ? "" : "s");
    return count;
}

static uint64_t explore_at_random(const struct scenario *scenario, const struct request *request)
{
    uint64_t count = memory_is_weak ? scenario->weak_random_schedules : scenario->random_schedules;
    if (memory_is_weak && count == 0)
        count = WEAK_RANDOM_SCHEDULES;
    if (request->schedules != NOT_GIVEN)
        count = request->schedules;
    if (count == 0)
        return 0;
    for (uint64_t number = 0; number < count; number++) {
        schedule_at_random(number);
        scenario_run(scenario);
    }
    printf("%-18s %u CPUs %8" PRIu64 " schedules, at random\n", scenario->name, scenario->cpus,
           count);
    return count;
}

static uint64_t explore(const struct scenario *scenario, const struct request *request)
{
    schedule_first();
    scenario_prepare(scenario);
    const uint64_t count = explore_all(scenario, request);
    return count + explore_at_random(scenario, request);
}

static void replay(const struct scenario *scenario)
{
    scenario_prepare(scenario);
    scenario_run(scenario);
    if (!schedule_was_followed()) {
        fputs("hartwood-" EXPLORE_TARGET
              ": the seed names a choice that this build does not offer; "
              "has the code changed?\n",
              stderr);
        exit(2);
    }
}

int main(int argc, char **argv)
{
    setvbuf(stdout, NULL, _IOLBF, BUFSIZ);
    struct request request = {.preemptions = NOT_GIVEN, .schedules = NOT_GIVEN};
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            print_usage(stdout);
            return 0;
        }
        read_option(&request, argv[i]);
    }

    uint64_t total = 0;
    if (request.replay) {
        replay(request.only);
        total = 1;
    }
    for (size_t i = 0; !request.replay && scenarios[i] != NULL; i++) {
        if (request.only == NULL || request.only == scenarios[i])
            total += explore(scenarios[i], &request);
    }
    printf("schedules passed: %" PRIu64 "\nRESULT: PASS\n", total);
    return 0;
}
