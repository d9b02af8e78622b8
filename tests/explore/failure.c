#include "tests/explore/failure.h"

#include "host-sim/lib/sim_private.h"
#include "sync/base.h"
#include "tests/explore/port/hooks.h"
#include "tests/explore/schedule.h"

#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

#define EVENTS_SHOWN      40
#define HANG_MICROSECONDS 250000 /* of CPU time; a schedule takes a few hundred at most */

static const char *scenario_name;
static struct event events[EVENTS_SHOWN]; /* a ring */
static size_t event_count;
static char console[4096];
static size_t console_length;
static volatile sig_atomic_t made_progress;

void failure_note(struct event event)
{
    events[event_count++ % EVENTS_SHOWN] = event;
}

void failure_forget(void)
{
    event_count = 0;
    console_length = 0;
    made_progress = true;
}

void hartwood_port_print(const char *text, size_t length)
{
    length = min_size(length, sizeof(console) - console_length);
    memcpy(console + console_length, text, length);
    console_length += length;
}

/* Every site is inlined from sync/atomic.h, so it takes the whole chain to tell them apart. */
static void print_site(const void *site)
{
    char places[2048];
    sim_find_places(site, places, sizeof(places));
    unsigned shown = 0;
    for (const char *line = strtok(places, "\n"); line != NULL; line = strtok(NULL, "\n")) {
        char function[64];
        char place[64];
        const char *const inlined = strstr(line, "by) ");
        if (sscanf(inlined != NULL ? inlined + 4 : line, "%63s at %63s", function, place) == 2 &&
            strstr(place, "atomic.h") == NULL && shown < 2)
            printf("%s %s (%s)", shown++ != 0 ? " from" : "", function, place);
    }
    if (shown == 0)
        printf(" %p", site);
}

static void print_story(void)
{
    const size_t first = event_count - min_size(event_count, EVENTS_SHOWN);
    if (first != 0)
        printf("  after %zu earlier events:\n", first);
    for (size_t i = first; i < event_count; i++) {
        const struct event *const event = &events[i % EVENTS_SHOWN];
        printf("  step %u: cpu %u %s", event->step, event->cpu, event->what);
        if (event->site != NULL)
            print_site(event->site);
        putchar('\n');
    }
    sim_write_symbolized(stdout, console, console_length);
}

void fail(const char *format, ...)
{
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){0}, NULL);
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);

    printf("%s failed: ", scenario_name);
    sim_write_symbolized(stdout, message, strlen(message));
    putchar('\n');
    print_story();
    printf("replay: make %s%s ARGS=seed=%s:", EXPLORE_TARGET, HARTWOOD_DEBUG ? " DEBUG=1" : "",
           scenario_name);
    schedule_print(stdout);
    puts("\nRESULT: FAIL");
    fflush(stdout);
    _exit(1);
}

void require_failed(const char *text, const char *file, int line)
{
    fail("expected %s, at %s:%d", text, file, line);
}

/* The signal stopped the code under test, which holds no lock of the C library. */
static void on_signal(int number)
{
    if (number != SIGVTALRM)
        fail("crash: %s", strsignal(number));
    if (!made_progress)
        fail("hang: a loop does not end");
    made_progress = false;
}

void failure_watch(const char *scenario)
{
    scenario_name = scenario;

    static char stack[(size_t)256 << 10]; /* the crash may be a stack overflow */
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof(stack)}, NULL);
    const struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_ONSTACK | SA_RESTART};
    const int signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGVTALRM};
    for (size_t i = 0; i < SYNC_COUNT_OF(signals); i++)
        sigaction(signals[i], &action, NULL);

    const struct timeval period = {.tv_usec = HANG_MICROSECONDS};
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){period, period}, NULL);
}
