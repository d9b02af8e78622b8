/* hartwood-sim memmap: the kernel's own device-tree reader, run on a file. */
#include "host-sim/cli/commands.h"
#include "kernel/discover/devicetree.h"
#include "kernel/lib/text.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static const char usage[] =
    "usage: hartwood-sim memmap FILE.dtb [mem=SIZE]\n"
    "\n"
    "Prints the memory, reservations, usable ranges and harts that the kernel would find in a\n"
    "device tree blob. FILE may be - for standard input. mem= caps memory as in the kernel.\n";

static uint8_t blob[HARTWOOD_TREE_MAX_SIZE];
static struct hartwood_board board;
static struct hartwood_memmap map;

/* Returns NULL, or the cause. A longer file than `blob` holds is refused by its header. */
static const char *read_blob(const char *path, size_t *size)
{
    FILE *const file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb");
    if (file == NULL)
        return strerror(errno);
    *size = fread(blob, 1, sizeof(blob), file);
    const char *error = ferror(file) ? strerror(errno) : NULL;
    if (error != NULL && errno == EISDIR)
        error = "it is a directory; on a running Linux, the blob is /sys/firmware/fdt";
    fclose(file);
    return error;
}

static int show(const char *path, uint64_t cap)
{
    size_t size = 0;
    const char *error = read_blob(path, &size);
    if (error == NULL)
        error = hartwood_read_tree(&board, &map, blob, size);
    if (error == NULL)
        error = hartwood_memmap_finish(&map, cap);
    if (error != NULL) {
        char name[256];
        snprintf(name, sizeof(name), "%s", path);
        text_make_printable(name);
        fprintf(stderr, "hartwood-sim memmap: %s: %s\n", name, error);
        return 1;
    }
    if (board.model[0] != '\0')
        sync_printf("model: %s\n", board.model);
    hartwood_memmap_print(&map);
    hartwood_print_harts(&board);
    if (board.timebase != 0)
        sync_printf("timebase: %lu Hz\n", board.timebase);
    return 0;
}

int command_memmap(int argc, char *const *argv)
{
    struct hartwood_options options = {0};
    const char *path = NULL;
    int paths = 0;
    for (int i = 0; i < argc; i++) {
        char error[256];
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            fputs(usage, stdout);
            return 0;
        }
        if (text_after(argv[i], "mem=") == NULL) {
            path = argv[i];
            paths++;
        } else if (!hartwood_parse_options(&options, argv[i], HARTWOOD_ON_HOST, error,
                                           sizeof(error))) {
            fprintf(stderr, "hartwood-sim memmap: %s\n", error);
            return 2;
        }
    }
    if (paths != 1 || text_after(path, "--") != NULL) {
        fputs(usage, stderr);
        return 2;
    }
    return show(path, options.mem);
}
