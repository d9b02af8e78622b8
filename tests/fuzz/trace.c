/* The input is a trace file. The steps made from it must be a program that frees all it takes. */
#include "host-sim/replay/reader.h"
#include "tests/fuzz/fuzz.h"

#include <errno.h>
#include <setjmp.h>
#include <sys/mman.h>
#include <unistd.h>

static struct input input;
static struct trace trace;
static jmp_buf refused;

/* The linker sends the replay's messages here, so that a refusal does not end the process. */
void __wrap_replay_warn(const char *format, ...);
_Noreturn void __wrap_replay_fail(const char *format, ...);

void __wrap_replay_warn(const char *format, ...)
{
    (void)format;
}

void __wrap_replay_fail(const char *format, ...)
{
    (void)format;
    longjmp(refused, 1);
}

/* These stand in for unpack.c: the system's tools are not what is under test. */
int unpack_start(struct unpacker *unpacker)
{
    (void)unpacker;
    errno = ENOENT;
    return -1;
}

bool unpack_finish(struct unpacker *unpacker)
{
    (void)unpacker;
    return false;
}

static void check_steps(void)
{
    uint32_t *const live = calloc((size_t)trace.slots + 1, sizeof(*live));
    REQUIRE(live != NULL);
    uint64_t events = 0;
    spool_rewind(trace.steps);
    for (struct step step; spool_read(trace.steps, &step);) {
        events += step.begins_event;
        REQUIRE(step.cpu < trace.cpus && step.mobility < TRACE_MOBILITIES);
        REQUIRE(step.kind != STEP_ALLOC_OBJECT || step.mobility != TRACE_MOVABLE);
        if (step.kind == STEP_LINUX_ALLOC || step.kind == STEP_LINUX_FREE)
            REQUIRE(step.pfn != 0 && step.pfn >> 52 == 0 && step.size != 0);
        if (step.kind >= CALL_KINDS)
            continue;
        REQUIRE(step.slot < trace.slots && step.size != 0);
        if (step.kind == STEP_ALLOC_OBJECT || step.kind == STEP_FREE_OBJECT)
            REQUIRE(step.cache == NO_CACHE || step.cache < trace.cache_count);
        if (step.kind == STEP_ALLOC_PAGES || step.kind == STEP_ALLOC_OBJECT) {
            REQUIRE(live[step.slot] == 0);
            live[step.slot] = step.size;
        } else {
            REQUIRE(live[step.slot] >= step.size);
            live[step.slot] -= step.size;
        }
    }
    REQUIRE(events == trace.events);
    for (unsigned i = 0; i < trace.marker_count; i++)
        REQUIRE(trace.markers[i].events <=
                (i + 1 < trace.marker_count ? trace.markers[i + 1].events : events));
    for (uint32_t slot = 0; slot < trace.slots; slot++)
        REQUIRE(live[slot] == 0);
    free(live);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const int file = memfd_create("trace", 0);
    REQUIRE(file >= 0 && write(file, data, size) == (ssize_t)size);
    char path[32];
    snprintf(path, sizeof(path), "/proc/self/fd/%d", file);

    trace.steps = NULL;
    if (setjmp(refused) == 0) {
        input_open(&input, path);
        trace_read(&trace, &input);
        check_steps();
    } else if (trace.steps == NULL) {
        close(input.file); /* refused before its end, where it is closed */
    } else {
        REQUIRE(trace.events == 0);
    }
    if (trace.steps != NULL)
        fclose(trace.steps);
    close(file);
    return 0;
}
