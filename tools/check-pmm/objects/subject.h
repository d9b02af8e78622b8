/* What pmm_objects.py found out about the object allocator of the file under test. */
#ifndef CHECK_PMM_OBJECTS_SUBJECT_H
#define CHECK_PMM_OBJECTS_SUBJECT_H

#include <stdbool.h>
#include <stddef.h>

struct subject {
    const char *alloc, *free; /* the names of its functions */
    const char *init;         /* the calls that start it, as a line of C; may be "" */
    const char *make_cache;   /* if not "", it has a cache for each size, made by this call */
    const char
        *manager; /* if not "", the file's own manager: the current one, to be started first */
    size_t pages; /* that it has: the course's, or fewer if that manager is slow to start */
    bool free_takes_size;
    bool may_lack_init;    /* no function is known to start it, but the file has some that might */
    bool bound_to_manager; /* it calls that manager directly, so the checker's cannot stand in */
};

#endif
