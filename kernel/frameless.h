/*
 * kernel.mk puts this in front of mm/ in the normal build. The hit paths call nothing and reach
 * their slow paths by a tail call, so the backtrace of a panic is whole even if they keep no frame
 * pointer. That saves five instructions a call. GCC has a flag for it only from version 14.
 */
#ifndef KERNEL_FRAMELESS_H
#define KERNEL_FRAMELESS_H

#include <hartwood/mm.h>

/* Before GCC 12, the attribute forgets the -f flags of the command line. */
#define FRAMELESS(function)                                                                        \
    __typeof__(function) function                                                                  \
        __attribute__((optimize("omit-frame-pointer", "no-strict-aliasing")))

FRAMELESS(mm_alloc_pages);
FRAMELESS(mm_free_pages);
FRAMELESS(mm_kmalloc);
FRAMELESS(mm_kfree);

#endif
