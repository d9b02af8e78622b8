/*
 * A file cache of movable runs in a plot, with a `move` and a `shrink` hook that check what they
 * are given. Frames are counted from the plot's first. Only CPU 0 uses it.
 */
#ifndef TESTS_SUITE_FILE_CACHE_H
#define TESTS_SUITE_FILE_CACHE_H

#include "tests/suite/plot.h"

#define FILE_CACHE_BLOCKS 4 /* the largest plot */

/* Called before each move. False refuses it. */
typedef bool file_cache_consent(size_t from, size_t n);

/* What the hooks have seen. A test may clear it. */
extern struct hook_log {
    size_t offers, moved_pages;
    size_t shrinks, asked_pages, dropped_pages;
    struct mm_shortage shortage; /* the last */
} hook_log;

bool file_cache_move(struct mm_page *from, struct mm_page *to, size_t n, void *arg);

/* Drops as many pages as it is asked for, below the shortage's end, from scattered frames. */
size_t file_cache_shrink(const struct mm_shortage *shortage, void *arg);

/* Installs the hooks. A NULL `consent` agrees to every move. */
void file_cache_begin(const struct plot *plot, struct mm_hooks hooks, file_cache_consent *consent);

/* Checks and frees what is left, and removes the hooks. */
void file_cache_end(void);

/* Takes in a run from the plot. False if `first` is NULL. */
bool file_cache_admit(struct mm_page *first, size_t n);

/* Claims these frames as one movable run, and takes it in. */
bool file_cache_place(size_t frame, size_t n);

/* Fills the plot's free frames with single pages. */
void file_cache_fill(void);

/* Checks and frees any of the cache's frames. */
void file_cache_drop(size_t frame, size_t n);

/* Of the run or piece that starts at the frame; 0 if none does. */
size_t file_cache_length(size_t frame);

#endif
