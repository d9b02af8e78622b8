#include "host-sim/replay/warm.h"

#include "host-sim/replay/console.h"
#include "sync/base.h"

#include <hartwood/mm.h>

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static char *address_of(struct span span)
{
    /* Only the last page is sure to have a descriptor. */
    const size_t last = span.pages - 1;
    return (char *)mm_page_address(mm_pfn_to_page(span.first_pfn + last)) - last * MM_PAGE_SIZE;
}

uint8_t *warm_find(struct span span)
{
    uint8_t *const backed = replay_resize(NULL, span.pages, 1);
    if (mincore(address_of(span), span.pages * MM_PAGE_SIZE, backed) != 0)
        replay_fail("cannot ask the host which pages it has backed: %s", strerror(errno));
    /* The answer is by the host's pages, which may be larger. Spread it, from the end. */
    const size_t ratio = max_size((size_t)sysconf(_SC_PAGESIZE) / MM_PAGE_SIZE, 1);
    for (size_t page = span.pages; page-- != 0;)
        backed[page] = backed[page / ratio] & 1;
    return backed;
}

void warm_up(struct span span, const uint8_t *backed)
{
    /* A real write: after MADV_POPULATE_WRITE, the first one was still slow in a virtual machine.
     */
    volatile char *const memory = address_of(span);
    for (size_t page = 0; page < span.pages; page++)
        if (backed[page])
            memory[page * MM_PAGE_SIZE] = memory[page * MM_PAGE_SIZE];
}
