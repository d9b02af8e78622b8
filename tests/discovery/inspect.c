/*
 * Prints what the kernel gets from kernel/discover/ and the options, and `hartwood-sim memmap` does
 * not show. inspect options kernel|host TEXT inspect tree FILE.dtb inspect uefi FILE.dtb MAP
 * DESCRIPTOR_SIZE inspect devices FILE.dtb START END
 */
#include "kernel/discover/devicetree.h"
#include "kernel/discover/uefi_map.h"
#include "kernel/lib/options.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static struct hartwood_board board;
static struct hartwood_memmap map;

static int show_options(const char *place, const char *text)
{
    struct hartwood_options options = {0};
    char error[256];
    const bool good = hartwood_parse_options(
        &options, text, strcmp(place, "host") == 0 ? HARTWOOD_ON_HOST : HARTWOOD_IN_KERNEL, error,
        sizeof(error));
    if (!good)
        fprintf(stderr, "%s\n", error);
    sync_printf("zones=");
    for (unsigned i = 0; i < options.zone_count; i++)
        sync_printf("%s%s:%u", i > 0 ? "," : "", mm_policy_name(options.zones[i].policy),
                    options.zones[i].percent);
    sync_printf("\npcp=%s\ntest=%s\n", options.no_page_caches ? "off" : "on", options.test);
    if (options.has_seed)
        sync_printf("seed=%lu\n", options.seed);
    sync_printf("seconds=%u\nmem=%lu\nrun=%u\nprobe=%lx-%lx\ncrash=%s\ncpus=%u\nnodes=%u\n",
                options.seconds, options.mem, options.program, options.probe_start,
                options.probe_end, options.crash, options.cpus, options.nodes);
    return good ? 0 : 1;
}

/* The bytes land at an odd address, so that UBSan sees any load that assumes alignment. */
static const char *load(const char *path, char *buffer, size_t capacity, size_t *size)
{
    FILE *const file = fopen(path, "rb");
    if (file == NULL) {
        perror(path);
        exit(2);
    }
    *size = fread(buffer + 1, 1, capacity - 1, file);
    fclose(file);
    return buffer + 1;
}

int main(int argc, char **argv)
{
    if (argc == 4 && strcmp(argv[1], "options") == 0)
        return show_options(argv[2], argv[3]);
    if (argc != 3 && argc != 5)
        return 2;

    static _Alignas(8) char tree_buffer[2 << 20], map_buffer[1 << 20];
    size_t size;
    const char *const blob = load(argv[2], tree_buffer, sizeof(tree_buffer), &size);
    hartwood_read_tree(&board, &map, blob, SIZE_MAX);
    if (argc == 5 && strcmp(argv[1], "devices") == 0) {
        hartwood_reserve_devices(&map, blob, size, strtoull(argv[3], NULL, 0),
                                 strtoull(argv[4], NULL, 0));
    } else if (argc == 5) {
        const char *const descriptors = load(argv[3], map_buffer, sizeof(map_buffer), &size);
        hartwood_read_uefi_map(&map, descriptors, size, strtoull(argv[4], NULL, 0));
    }
    if (hartwood_memmap_finish(&map, 0) != NULL) {
        fprintf(stderr, "%s\n", map.error);
        return 1;
    }
    hartwood_memmap_print(&map);
    for (size_t i = 0; i < map.mappable_count; i++)
        sync_printf("mappable [0x%lx, 0x%lx)\n", map.mappable[i].start, map.mappable[i].end);
    for (size_t i = 0; i < 3; i++)
        sync_printf("distances %u %u %u\n", board.distances[i][0], board.distances[i][1],
                    board.distances[i][2]);
    sync_printf("size %zu\nbootargs %s\n", board.tree_size, board.bootargs);
    return 0;
}
