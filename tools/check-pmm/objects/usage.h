/* How much of its pages an object allocator puts to use. */
#ifndef CHECK_PMM_OBJECTS_USAGE_H
#define CHECK_PMM_OBJECTS_USAGE_H

/*
 * A body for objects_run, which takes a pointer to a size. It leaves the percentage that many such
 * objects fill of their pages in the outcome's `filled`, and fails if small ones hardly share.
 */
void play_many(const void *size);

#endif
