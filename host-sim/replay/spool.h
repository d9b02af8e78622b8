/*
 * The trace as a program of steps, kept in a temporary file. A pipe can be read only once and a
 * process has one machine at a time, so the text is parsed once and the steps run once a policy.
 */
#ifndef HOST_SIM_REPLAY_SPOOL_H
#define HOST_SIM_REPLAY_SPOOL_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

enum step_kind {
    STEP_ALLOC_PAGES,
    STEP_FREE_PAGES,
    STEP_ALLOC_OBJECT,
    STEP_FREE_OBJECT,
    STEP_LINUX_ALLOC, /* where Linux itself put the pages */
    STEP_LINUX_FREE,
    STEP_LINUX_MOVED,  /* from now on, `size` pages lie in frames that the trace does not name */
    STEP_NOTHING,      /* an event that asks nothing of the allocator */
    STEP_END_OF_TRACE, /* the steps after it free what the trace left live */
};

#define CALL_KINDS STEP_LINUX_ALLOC /* the steps that call the allocator */

struct step {
    union {
        struct {
            uint32_t slot; /* names an allocation while any of it is live; then it is used again */
            union {
                uint32_t offset; /* STEP_FREE_PAGES: pages into the allocation */
                uint32_t cache;  /* objects: an index into trace.caches, or NO_CACHE for kmalloc */
            };
        };
        uint64_t pfn; /* Linux's steps */
    };
    uint32_t size; /* pages or bytes */
    uint8_t kind;
    uint8_t mobility; /* of an allocation: an enum trace_mobility */
    uint8_t cpu;
    bool begins_event; /* an event can take several steps */
};

#define NO_CACHE UINT32_MAX

/* Each fails the command on an error. The file has no name, so nothing is ever left behind. */
FILE *spool_create(void);
void spool_write(FILE *spool, const struct step *step);
void spool_rewind(FILE *spool);
bool spool_read(FILE *spool, struct step *step);

#endif
