/*
 * A user's program, which knows only the public headers. It allocates, touches one byte, and frees.
 *
 *     stray-access kmalloc|realloc|cache|constructed|pages BYTES live|freed read|write OFFSET
 */
#include <hartwood/mm.h>
#include <hartwood/sim.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *source;
static size_t bytes;
static struct mm_cache *cache;

static bool is(const char *word, const char *expected)
{
    return strcmp(word, expected) == 0;
}

static void construct(void *object)
{
    memset(object, 0, bytes);
}

static char *allocate(void)
{
    if (is(source, "kmalloc"))
        return mm_kmalloc(bytes, 0);
    if (is(source, "realloc"))
        return mm_krealloc(mm_kmalloc(bytes + 1, 0), bytes, 0);
    if (is(source, "pages"))
        return mm_page_address(mm_alloc_pages(bytes / MM_PAGE_SIZE, 0));
    cache = mm_cache_create("widget", bytes, 0, is(source, "constructed") ? construct : NULL);
    return mm_cache_alloc(cache, 0);
}

static void release(char *memory)
{
    if (cache != NULL)
        mm_cache_free(cache, memory);
    else if (is(source, "pages"))
        mm_free_pages(mm_address_to_page(memory), bytes / MM_PAGE_SIZE);
    else
        mm_kfree(memory);
}

static void touch(volatile char *byte, bool write)
{
    if (write)
        *byte = 0x41;
    else
        printf("read 0x%02x\n", (unsigned char)*byte);
}

int main(int argc, char **argv)
{
    if (argc != 6 || sim_start(&(struct sim_config){.mem_bytes = 4 << 20, .cpus = 1}) != 0)
        return 2;
    source = argv[1];
    bytes = strtoul(argv[2], NULL, 10);
    const bool freed = is(argv[3], "freed");

    char *const memory = allocate();
    fprintf(stderr, "misusing %p\n", (void *)memory);
    memset(memory, 1, bytes);
    if (freed)
        release(memory);
    touch(memory + strtol(argv[5], NULL, 10), is(argv[4], "write"));

    const bool sound = mm_check();
    fflush(stdout);
    if (!freed)
        release(memory);
    sim_stop();
    return !sound;
}
