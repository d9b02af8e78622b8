/* What the nodes mean. kernel/discover/fdt.c reads the format. */
#include "kernel/discover/devicetree.h"

#include "kernel/lib/scramble.h"
#include "kernel/lib/text.h"

#define MAX_CELLS         4   /* in an address or a size */
#define MAX_WINDOWS       256 /* in one `ranges` */
#define MAX_USABLE_RANGES 8
#define LOCAL_DISTANCE    10
#define REMOTE_DISTANCE   20

struct span {
    uint64_t start, size;
};

/* With or without a unit address: "memory" names memory@80000000 but not memory-controller. */
static bool is_named(const struct fdt_node *node, const char *name)
{
    const char *const rest = text_after(node->name, name);
    return rest != NULL && (*rest == '\0' || *rest == '@');
}

static bool is_top_node(const struct fdt_node *node, const char *name)
{
    return node->parent != NULL && node->parent->parent == NULL && is_named(node, name);
}

static bool has_type(const struct fdt_node *node, const char *type)
{
    return text_equal(hartwood_fdt_string(node, "device_type"), type);
}

static bool is_enabled(const struct fdt_node *node)
{
    const char *const status = hartwood_fdt_string(node, "status");
    return hartwood_fdt_property(node, "status").data == NULL || text_equal(status, "okay") ||
           text_equal(status, "ok");
}

/* Addresses */

/* Takes the next address and size off `reg` or its like. False at its end, or on a failure. */
static bool next_span(const struct fdt_node *node, const char *property, struct fdt_bytes *reg,
                      struct span *span)
{
    const uint32_t address_cells = node->parent->address_cells;
    const uint32_t size_cells = node->parent->size_cells;
    if (reg->size == 0 || node->tree->map->error[0] != '\0')
        return false;
    if (address_cells < 1 || address_cells > MAX_CELLS || size_cells < 1 || size_cells > MAX_CELLS)
        hartwood_fdt_fail(node,
                          "its parent has #address-cells %u and #size-cells %u; "
                          "each must be 1 to %d",
                          address_cells, size_cells, MAX_CELLS);
    else if (reg->size % ((size_t)4 * (address_cells + size_cells)) != 0)
        hartwood_fdt_fail(node,
                          "%s has %zu bytes, which is no multiple of %u address and %u size "
                          "cells",
                          property, reg->size, address_cells, size_cells);
    else if (!hartwood_fdt_take(reg, address_cells, &span->start) ||
             !hartwood_fdt_take(reg, size_cells, &span->size))
        hartwood_fdt_fail(node, "%s holds a number of more than 64 bits", property);
    else
        return true;
    return false;
}

/*
 * Takes the next entry off a bus's `ranges`: the window among its parent's addresses, and where
 * that begins among its own. Only the low 64 bits count, since PCI keeps flags above them.
 */
static bool next_window(const struct fdt_node *bus, struct fdt_bytes *ranges, struct span *window,
                        uint64_t *inner)
{
    const size_t cells = (size_t)bus->address_cells + bus->parent->address_cells + bus->size_cells;
    if (ranges->size == 0)
        return false;
    if (cells == 0 || cells > (size_t)3 * MAX_CELLS || ranges->size % (4 * cells) != 0 ||
        ranges->size / (4 * cells) > MAX_WINDOWS) {
        hartwood_fdt_fail(bus,
                          "ranges has %zu bytes, which is no list of up to %d entries of %zu "
                          "cells",
                          ranges->size, MAX_WINDOWS, cells);
        return false;
    }
    hartwood_fdt_take(ranges, bus->address_cells, inner);
    hartwood_fdt_take(ranges, bus->parent->address_cells, &window->start);
    hartwood_fdt_take(ranges, bus->size_cells, &window->size);
    return true;
}

/* Turns an address on `bus` into the CPU's. False if no window leads to it. */
static bool translate(const struct fdt_node *bus, uint64_t *address)
{
    for (; bus->parent != NULL; bus = bus->parent) {
        struct fdt_bytes ranges = bus->ranges;
        struct span window;
        uint64_t inner;
        if (ranges.size == 0)
            continue;
        do {
            if (!next_window(bus, &ranges, &window, &inner))
                return false;
        } while (*address < inner || *address - inner >= window.size);
        if (__builtin_add_overflow(window.start, *address - inner, address))
            return false;
    }
    return true;
}

/* False below a bus without `ranges`, such as I2C or /cpus, whose addresses are not memory. */
static bool is_memory_mapped(const struct fdt_node *node)
{
    for (const struct fdt_node *bus = node->parent; bus->parent != NULL; bus = bus->parent)
        if (bus->ranges.data == NULL)
            return false;
    return true;
}

/* Memory and reservations */

static unsigned numa_node(const struct fdt_node *node)
{
    const uint64_t id = hartwood_fdt_number(node, "numa-node-id", 0);
    if (id < MM_MAX_NODES)
        return (unsigned)id;
    hartwood_fdt_fail(node, "numa-node-id %lu is past the limit of %d nodes", id, MM_MAX_NODES);
    return 0;
}

static void read_memory(const struct fdt_node *node)
{
    /* A boot loader that starts a crash kernel narrows the memory with this property. */
    static const char narrower[] = "linux,usable-memory";
    const char *const property =
        hartwood_fdt_property(node, narrower).data != NULL ? narrower : "reg";
    struct fdt_bytes reg = hartwood_fdt_property(node, property);
    const unsigned id = numa_node(node);
    for (struct span span; next_span(node, property, &reg, &span);)
        if (span.size != 0 && translate(node->parent, &span.start))
            hartwood_memmap_add(node->tree->map, span.start, span.size, id,
                                hartwood_fdt_path(node).text);
}

static void read_reservation(const struct fdt_node *node)
{
    struct fdt_bytes reg = hartwood_fdt_property(node, "reg");
    const bool no_map = hartwood_fdt_property(node, "no-map").data != NULL;
    for (struct span span; next_span(node, "reg", &reg, &span);) {
        if (!translate(node->parent, &span.start))
            hartwood_fdt_fail(node, "0x%lx is outside the ranges of its parent", span.start);
        hartwood_memmap_reserve(node->tree->map, span.start, span.size, no_map,
                                hartwood_fdt_path(node).text);
    }
}

static void read_reservation_block(const struct fdt *tree)
{
    struct fdt_bytes rest = tree->reservations;
    struct span span;
    while (hartwood_fdt_take(&rest, 2, &span.start) && hartwood_fdt_take(&rest, 2, &span.size))
        if ((span.start | span.size) == 0 ||
            hartwood_memmap_reserve(tree->map, span.start, span.size, false, "/memreserve/"))
            return;
    hartwood_memmap_fail(tree->map, "malformed device tree: the reservation block does not end");
}

static bool read_bound(const struct fdt_node *chosen, const char *name, uint64_t *address)
{
    struct fdt_bytes value = hartwood_fdt_property(chosen, name);
    return (value.size == 4 || value.size == 8) &&
           hartwood_fdt_take(&value, (uint32_t)value.size / 4, address);
}

/* Vendors' trees have leftovers here. Linux ignores them, so nobody has noticed. */
static void read_initrd(const struct fdt_node *chosen)
{
    static const char start_name[] = "linux,initrd-start", end_name[] = "linux,initrd-end";
    struct hartwood_memmap *const map = chosen->tree->map;
    uint64_t start, end;
    if (hartwood_fdt_property(chosen, start_name).data == NULL &&
        hartwood_fdt_property(chosen, end_name).data == NULL)
        return;
    const bool has_start = read_bound(chosen, start_name, &start);
    if (!has_start || !read_bound(chosen, end_name, &end))
        hartwood_memmap_warn(map, "the initrd is ignored: /chosen has no number in %s",
                             has_start ? end_name : start_name);
    else if (end < start)
        hartwood_memmap_warn(
            map, "the initrd is ignored: it ends at 0x%lx, before its start at 0x%lx", end, start);
    else
        hartwood_memmap_claim(map, start, end, HARTWOOD_IF_MEMORY, "initrd");
}

/* A crash kernel must keep to these ranges, since the rest is the dump. An empty one says nothing.
 */
static void read_usable_ranges(const struct fdt_node *chosen)
{
    static const char property[] = "linux,usable-memory-range";
    struct span spans[MAX_USABLE_RANGES];
    size_t count = 0;
    struct fdt_bytes rest = hartwood_fdt_property(chosen, property);
    for (struct span span; next_span(chosen, property, &rest, &span);) {
        if (count == SYNC_COUNT_OF(spans) || span.size > UINT64_MAX - span.start) {
            hartwood_fdt_fail(chosen, "%s must be up to %d ranges below 2^64", property,
                              MAX_USABLE_RANGES);
        } else if (span.size != 0) {
            size_t place = count++;
            for (; place > 0 && spans[place - 1].start > span.start; place--)
                spans[place] = spans[place - 1];
            spans[place] = span;
        }
    }
    uint64_t covered = 0;
    for (size_t i = 0; count != 0 && i <= count; i++) {
        const struct span span = i < count ? spans[i] : (struct span){UINT64_MAX, 0};
        hartwood_memmap_claim(chosen->tree->map, covered, span.start, HARTWOOD_NOT_OURS,
                              "outside linux,usable-memory-range");
        covered = max_size(covered, span.start + span.size);
    }
}

static void read_chosen(const struct fdt_node *node, struct hartwood_board *board)
{
    board->bootargs = hartwood_fdt_string(node, "bootargs");
    const struct fdt_bytes bootargs = hartwood_fdt_property(node, "bootargs");
    if (bootargs.size != 0 && bootargs.data[bootargs.size - 1] != '\0')
        hartwood_fdt_fail(node, "bootargs is not a string");
    const struct fdt_bytes seed = hartwood_fdt_property(node, "rng-seed");
    for (size_t i = 0; i < seed.size; i++)
        board->secret = hartwood_scramble(board->secret ^ seed.data[i]);
    read_initrd(node);
    read_usable_ranges(node);
}

/* Harts and nodes */

/* Whether a list of strings, or one string of words joined by '_', has `word`. */
static bool lists(const struct fdt_node *node, const char *property, const char *word)
{
    if (*hartwood_fdt_string(node, property) == '\0')
        return false;
    const struct fdt_bytes list = hartwood_fdt_property(node, property);
    const char *const text = (const char *)list.data;
    for (size_t i = 0; i < list.size; i++) {
        const char *const rest = text_after(text + i, word);
        if (rest != NULL && (*rest == '\0' || *rest == '_') &&
            (i == 0 || text[i - 1] == '\0' || text[i - 1] == '_'))
            return true;
    }
    return false;
}

static const char *why_skipped(const struct fdt_node *cpu)
{
    const char *const mmu = hartwood_fdt_string(cpu, "mmu-type");
    if (!is_enabled(cpu))
        return "disabled";
    if (*mmu == '\0' || text_equal(mmu, "riscv,none"))
        return "no MMU";
    return text_equal(mmu, "riscv,sv32") ? "32-bit MMU" : NULL;
}

static void read_hart(const struct fdt_node *cpu, struct hartwood_board *board)
{
    struct hartwood_hart hart = {
        .skipped = why_skipped(cpu),
        .node = (uint8_t)numa_node(cpu),
        .sstc = lists(cpu, "riscv,isa", "sstc") || lists(cpu, "riscv,isa-extensions", "sstc"),
    };
    struct fdt_bytes reg = hartwood_fdt_property(cpu, "reg");
    const uint32_t cells = cpu->parent->address_cells;
    if (cells == 0 || !hartwood_fdt_take(&reg, cells, &hart.id)) {
        hartwood_fdt_fail(cpu, "reg holds no hart id of %u cells", cells);
        return;
    }
    if (board->hart_count == HARTWOOD_TREE_MAX_HARTS) {
        hartwood_fdt_fail(cpu, "more than %d harts", HARTWOOD_TREE_MAX_HARTS);
        return;
    }
    size_t place = board->hart_count++;
    for (; place > 0 && board->harts[place - 1].id > hart.id; place--)
        board->harts[place] = board->harts[place - 1];
    board->harts[place] = hart;
    if (place > 0 && board->harts[place - 1].id == hart.id)
        hartwood_fdt_fail(cpu, "hart %lu is described twice", hart.id);
    if (board->timebase == 0)
        board->timebase = hartwood_fdt_number(cpu, "timebase-frequency", 0);
}

static void read_distances(const struct fdt_node *node, struct hartwood_board *board)
{
    struct fdt_bytes matrix = hartwood_fdt_property(node, "distance-matrix");
    if (matrix.size % 12 != 0)
        hartwood_fdt_fail(node, "distance-matrix is no list of <from to distance>");
    uint64_t from, to, distance;
    while (hartwood_fdt_take(&matrix, 1, &from) && hartwood_fdt_take(&matrix, 1, &to) &&
           hartwood_fdt_take(&matrix, 1, &distance)) {
        if (from >= MM_MAX_NODES || to >= MM_MAX_NODES)
            continue; /* numa_node refuses memory and harts there */
        if (from == to ? distance != LOCAL_DISTANCE : distance <= LOCAL_DISTANCE)
            hartwood_fdt_fail(node,
                              "node %lu is at distance %lu from node %lu; that must be %d "
                              "from itself and more from others",
                              to, distance, from, LOCAL_DISTANCE);
        board->distances[from][to] = (uint8_t)min_size(distance, UINT8_MAX);
    }
}

/* A distance that is given one way only holds both ways. */
static void complete_distances(struct hartwood_board *board)
{
    for (unsigned from = 0; from < MM_MAX_NODES; from++) {
        for (unsigned to = 0; to < MM_MAX_NODES; to++) {
            uint8_t *const distance = &board->distances[from][to];
            if (*distance == 0)
                *distance = board->distances[to][from];
            if (*distance == 0)
                *distance = from == to ? LOCAL_DISTANCE : REMOTE_DISTANCE;
        }
    }
}

static void read_node(const struct fdt_node *node, void *arg)
{
    struct hartwood_board *const board = arg;
    if (node->parent == NULL) {
        sync_format(board->model, sizeof(board->model), "%s", hartwood_fdt_string(node, "model"));
        text_make_printable(board->model);
    } else if (is_top_node(node->parent, "reserved-memory")) {
        /* A status that cannot be read does not cancel a reservation. */
        if (is_enabled(node) || *hartwood_fdt_string(node, "status") == '\0')
            read_reservation(node);
    } else if (is_top_node(node->parent, "cpus")) {
        if (has_type(node, "cpu") || is_named(node, "cpu"))
            read_hart(node, board);
    } else if (is_top_node(node, "cpus")) {
        board->timebase = hartwood_fdt_number(node, "timebase-frequency", 0);
    } else if (is_top_node(node, "chosen")) {
        read_chosen(node, board);
    } else if (has_type(node, "memory")) {
        if (is_enabled(node) && is_memory_mapped(node))
            read_memory(node);
    } else if (lists(node, "compatible", "numa-distance-map-v1")) {
        read_distances(node, board);
    }
}

const char *hartwood_read_tree(struct hartwood_board *board, struct hartwood_memmap *map,
                               const void *blob, size_t available)
{
    __builtin_memset(board, 0, sizeof(*board));
    board->bootargs = "";
    struct fdt tree;
    if (hartwood_fdt_open(&tree, map, blob, available) != NULL)
        return map->error;
    board->tree_size = tree.size;
    read_reservation_block(&tree);
    const char *const error = hartwood_fdt_walk(&tree, read_node, board);
    complete_distances(board);
    return error;
}

void hartwood_print_harts(const struct hartwood_board *board)
{
    for (size_t i = 0; i < board->hart_count; i++) {
        const struct hartwood_hart *const hart = &board->harts[i];
        if (hart->skipped != NULL)
            sync_printf("skipped hart %lu: %s\n", hart->id, hart->skipped);
        else
            sync_printf("hart %lu node %u%s\n", hart->id, hart->node, hart->sstc ? ", sstc" : "");
    }
}

/* Devices */

static void reserve_device(const struct fdt_node *node, struct span span, struct span probed)
{
    if (translate(node->parent, &span.start) &&
        (span.start < probed.start ? probed.start - span.start < span.size
                                   : span.start - probed.start < probed.size))
        hartwood_memmap_reserve(node->tree->map, span.start, span.size, true,
                                hartwood_fdt_path(node).text);
}

static void visit_device(const struct fdt_node *node, void *arg)
{
    const struct span probed = *(const struct span *)arg;
    if (node->parent == NULL || !is_memory_mapped(node) || is_top_node(node, "reserved-memory") ||
        is_top_node(node->parent, "reserved-memory") ||
        (has_type(node, "memory") && is_enabled(node)))
        return;
    /* A PCI device's reg is no address; its registers lie in the bridge's windows. */
    for (const struct fdt_node *bus = node->parent; bus->parent != NULL; bus = bus->parent)
        if (has_type(bus, "pci"))
            return;

    struct span span;
    struct fdt_bytes rest = hartwood_fdt_property(node, "reg");
    while (node->parent->size_cells != 0 && next_span(node, "reg", &rest, &span))
        reserve_device(node, span, probed);
    rest = node->ranges;
    for (uint64_t inner; next_window(node, &rest, &span, &inner);)
        reserve_device(node, span, probed);
}

const char *hartwood_reserve_devices(struct hartwood_memmap *map, const void *blob,
                                     size_t available, uint64_t start, uint64_t end)
{
    struct fdt tree;
    struct span probed = {start, end - start};
    if (hartwood_fdt_open(&tree, map, blob, available) != NULL)
        return map->error;
    return hartwood_fdt_walk(&tree, visit_device, &probed);
}
