#include "host-sim/replay/offsets.h"

#include "host-sim/replay/console.h"

#include <stdlib.h>
#include <string.h>

#define MAX_HELD            16384
#define SMALLEST_DESCRIPTOR 32
#define LARGEST_DESCRIPTOR  128

struct held_line {
    enum trace_line_kind kind;
    struct trace_line line;
    char *name; /* a copy, since the input moves on */
};

static bool names_frames(enum trace_line_kind kind, const struct trace_line *line)
{
    return kind == TRACE_LINE_EVENT && trace_is_of_pages(line->event) && line->address != 0;
}

static uint64_t common_divisor(uint64_t a, uint64_t b)
{
    while (b != 0) {
        const uint64_t remainder = a % b;
        a = b;
        b = remainder;
    }
    return a;
}

/* 0 if the divisor is no descriptor's size, or if too few frames were seen to tell which. */
static unsigned descriptor_bytes(uint64_t divisor)
{
    if (divisor < SMALLEST_DESCRIPTOR || divisor / 56 >= 8)
        return 0;
    if (divisor % 56 == 0 || divisor % 64 == 0) /* the usual two */
        return divisor % 56 == 0 ? 56 : 64;
    return divisor <= LARGEST_DESCRIPTOR && divisor % 8 == 0 ? (unsigned)divisor : 0;
}

static const char *pass(struct matcher *matcher, enum trace_line_kind kind, struct trace_line line)
{
    const unsigned bytes = matcher->trace->descriptor_bytes;
    if (bytes != 0 && names_frames(kind, &line)) {
        if (line.address % bytes != 0)
            return "pfn= does not count bytes of descriptors, as the earlier lines do";
        line.address /= bytes;
    }
    match_line(matcher, kind, &line);
    return NULL;
}

void offsets_finish(struct offsets *offsets)
{
    if (offsets->is_decided)
        return;
    offsets->is_decided = true;
    offsets->matcher->trace->descriptor_bytes = descriptor_bytes(offsets->divisor);
    for (size_t i = 0; i < offsets->held_count; i++) {
        pass(offsets->matcher, offsets->held[i].kind, offsets->held[i].line);
        free(offsets->held[i].name);
    }
    free(offsets->held);
}

static void hold(struct offsets *offsets, enum trace_line_kind kind, const struct trace_line *line)
{
    if (offsets->held == NULL)
        offsets->held = replay_resize(NULL, MAX_HELD, sizeof(*offsets->held));
    struct held_line *const held = &offsets->held[offsets->held_count++];
    *held = (struct held_line){.kind = kind, .line = *line};
    if (line->name_length != 0) {
        held->name = replay_resize(NULL, line->name_length, 1);
        held->line.name = memcpy(held->name, line->name, line->name_length);
    }
}

const char *offsets_pass(struct offsets *offsets, enum trace_line_kind kind,
                         const struct trace_line *line)
{
    if (!offsets->is_decided && names_frames(kind, line)) {
        /* A block starts at a multiple of its length, so that factor says nothing. */
        const bool is_aligned = line->address % line->size == 0;
        offsets->divisor = line->may_be_offset && is_aligned
                               ? common_divisor(offsets->divisor, line->address / line->size)
                               : 1;
        if (offsets->divisor < SMALLEST_DESCRIPTOR)
            offsets_finish(offsets);
    }
    if (offsets->is_decided || offsets->divisor == 0)
        return pass(offsets->matcher, kind, *line);
    hold(offsets, kind, line);
    if (offsets->held_count == MAX_HELD)
        offsets_finish(offsets);
    return NULL;
}
