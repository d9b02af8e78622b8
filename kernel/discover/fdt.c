#include "kernel/discover/fdt.h"

#include "kernel/lib/text.h"

#define MAGIC       0xd00dfeedU
#define HEADER_SIZE HARTWOOD_TREE_HEADER_SIZE

/* The cells of the header */
enum {
    H_MAGIC,
    H_TOTAL_SIZE,
    H_STRUCTURE,
    H_STRINGS,
    H_RESERVATIONS,
    H_VERSION,
    H_OLDEST_COMPATIBLE,
    H_BOOT_CPU,
    H_STRINGS_SIZE,
    H_STRUCTURE_SIZE, /* since version 17 */
};

enum {
    BEGIN_NODE = 1,
    END_NODE = 2,
    PROPERTY = 3,
    NOP = 4,
    END = 9,
    DAMAGED = 0
};

struct token {
    uint32_t kind;
    const char *name;       /* of a node or a property */
    struct fdt_bytes value; /* of a property */
    size_t next;
};

static uint32_t cell(const uint8_t *bytes, size_t index)
{
    bytes += 4 * index;
    return (uint32_t)bytes[0] << 24 | (uint32_t)bytes[1] << 16 | (uint32_t)bytes[2] << 8 | bytes[3];
}

static bool looks_like_text(const uint8_t *bytes, size_t size)
{
    const uint32_t mark = cell(bytes, 0) >> 16;
    if (mark == 0xfffe || mark == 0xfeff)
        return true; /* UTF-16 */
    for (size_t i = 0; i < size; i++)
        if (bytes[i] < ' ' && (bytes[i] < '\t' || bytes[i] > '\r'))
            return false;
    return true;
}

static struct fdt_bytes block(const struct fdt *tree, const uint8_t *blob, const char *name,
                              size_t offset, size_t size)
{
    if (offset >= HEADER_SIZE && offset <= tree->size && size <= tree->size - offset)
        return (struct fdt_bytes){blob + offset, size};
    hartwood_memmap_fail(tree->map,
                         "malformed device tree: its %s block (%zu bytes at %zu) does not lie "
                         "between the header and the end (%zu)",
                         name, size, offset, tree->size);
    return (struct fdt_bytes){0};
}

size_t hartwood_fdt_extent(const void *header)
{
    const size_t size = cell(header, H_TOTAL_SIZE);
    const bool plausible = cell(header, H_MAGIC) == MAGIC && size <= HARTWOOD_TREE_MAX_SIZE;
    return plausible ? max_size(size, HEADER_SIZE) : HEADER_SIZE;
}

const char *hartwood_fdt_open(struct fdt *tree, struct hartwood_memmap *map, const void *blob,
                              size_t available)
{
    const uint8_t *const bytes = blob;
    *tree = (struct fdt){.map = map};
    if (blob == NULL || available == 0)
        return hartwood_memmap_fail(map, "not a device tree: it is empty");
    if (available >= 4 && cell(bytes, H_MAGIC) != MAGIC) {
        if (looks_like_text(bytes, min_size(available, HEADER_SIZE)))
            return hartwood_memmap_fail(map, "not a device tree blob but text; compile a .dts "
                                             "source with: dtc -O dtb -o FILE.dtb FILE.dts");
        return hartwood_memmap_fail(map, "not a device tree: its magic number is 0x%08x, not 0x%x",
                                    cell(bytes, H_MAGIC), MAGIC);
    }
    if (available < HEADER_SIZE)
        return hartwood_memmap_fail(map, "truncated device tree: %zu bytes hold no header",
                                    available);

    const uint32_t version = cell(bytes, H_VERSION);
    if (version < 16 || cell(bytes, H_OLDEST_COMPATIBLE) > 17)
        return hartwood_memmap_fail(map,
                                    "device tree of version %u, compatible back to %u: only "
                                    "versions 16 and 17 can be read",
                                    version, cell(bytes, H_OLDEST_COMPATIBLE));
    tree->size = cell(bytes, H_TOTAL_SIZE);
    if (tree->size > HARTWOOD_TREE_MAX_SIZE)
        return hartwood_memmap_fail(map, "device tree of %zu bytes: the limit is %u MiB",
                                    tree->size, HARTWOOD_TREE_MAX_SIZE >> 20);
    if (tree->size > available)
        return hartwood_memmap_fail(map,
                                    "truncated device tree: its header says %zu bytes, but "
                                    "there are %zu",
                                    tree->size, available);

    /* A block without a stated size may run to the end of the tree. */
    const size_t reservations = cell(bytes, H_RESERVATIONS), structure = cell(bytes, H_STRUCTURE);
    tree->reservations = block(tree, bytes, "reservation", reservations,
                               tree->size - min_size(reservations, tree->size));
    tree->structure = block(tree, bytes, "structure", structure,
                            version >= 17 ? cell(bytes, H_STRUCTURE_SIZE)
                                          : tree->size - min_size(structure, tree->size));
    tree->strings =
        block(tree, bytes, "strings", cell(bytes, H_STRINGS), cell(bytes, H_STRINGS_SIZE));
    /* With a terminator last, every offset in the block begins a string that ends in it. */
    while (tree->strings.size > 0 && tree->strings.data[tree->strings.size - 1] != '\0')
        tree->strings.size--;
    return map->error[0] != '\0' ? map->error : NULL;
}

static struct token damaged(const struct fdt *tree, size_t offset, const char *what)
{
    hartwood_memmap_fail(tree->map, "malformed device tree: %s, at byte %zu of the structure block",
                         what, offset);
    return (struct token){.kind = DAMAGED};
}

/* The first token at or after `offset` that is not a NOP. */
static struct token read_token(const struct fdt *tree, size_t offset)
{
    const struct fdt_bytes all = tree->structure;
    while (offset + 4 <= all.size && cell(all.data + offset, 0) == NOP)
        offset += 4;
    if (offset + 4 > all.size)
        return damaged(tree, offset, "the end token is missing");

    const uint8_t *const bytes = all.data + offset;
    const size_t room = all.size - offset;
    struct token token = {.kind = cell(bytes, 0)};
    size_t size = 4;
    if (token.kind == BEGIN_NODE) {
        while (size < room && bytes[size] != '\0')
            size++;
        if (size++ == room)
            return damaged(tree, offset, "a node's name does not end");
        token.name = (const char *)bytes + 4;
    } else if (token.kind == PROPERTY) {
        if (room < 12 || cell(bytes, 1) > room - 12)
            return damaged(tree, offset, "a property runs past the end");
        if (cell(bytes, 2) >= tree->strings.size)
            return damaged(tree, offset, "a property's name is not in the strings block");
        token.name = (const char *)tree->strings.data + cell(bytes, 2);
        token.value = (struct fdt_bytes){bytes + 12, cell(bytes, 1)};
        size = 12 + token.value.size;
    } else if (token.kind != END_NODE && token.kind != END) {
        return damaged(tree, offset, "an unknown token");
    }
    token.next = offset + align_up(size, 4);
    return token;
}

struct fdt_bytes hartwood_fdt_property(const struct fdt_node *node, const char *name)
{
    struct token token = {.next = node->properties};
    do {
        token = read_token(node->tree, token.next);
    } while (token.kind == PROPERTY && !text_equal(token.name, name));
    return token.value;
}

const char *hartwood_fdt_string(const struct fdt_node *node, const char *name)
{
    const struct fdt_bytes value = hartwood_fdt_property(node, name);
    if (value.size == 0 || value.data[value.size - 1] != '\0')
        return "";
    return (const char *)value.data;
}

bool hartwood_fdt_take(struct fdt_bytes *bytes, uint32_t cells, uint64_t *number)
{
    *number = 0;
    if (cells > bytes->size / 4)
        return false;
    bool fits = true;
    for (; cells > 0; cells--, bytes->data += 4, bytes->size -= 4) {
        fits = fits && *number >> 32 == 0;
        *number = *number << 32 | cell(bytes->data, 0);
    }
    return fits;
}

uint64_t hartwood_fdt_number(const struct fdt_node *node, const char *name, uint64_t otherwise)
{
    struct fdt_bytes value = hartwood_fdt_property(node, name);
    uint64_t number = otherwise;
    if (value.size == 4 || value.size == 8)
        hartwood_fdt_take(&value, (uint32_t)value.size / 4, &number);
    else if (value.data != NULL)
        hartwood_fdt_fail(node, "%s has %zu bytes, which is no number", name, value.size);
    return number;
}

static void prepare(struct fdt_node *node)
{
    node->address_cells =
        (uint32_t)min_size(hartwood_fdt_number(node, "#address-cells", 2), UINT32_MAX);
    node->size_cells = (uint32_t)min_size(hartwood_fdt_number(node, "#size-cells", 1), UINT32_MAX);
    node->ranges = hartwood_fdt_property(node, "ranges");
}

const char *hartwood_fdt_walk(const struct fdt *tree,
                              void (*visit)(const struct fdt_node *node, void *arg), void *arg)
{
    struct fdt_node open[HARTWOOD_TREE_MAX_DEPTH];
    size_t depth = 0;
    struct token last = {.kind = DAMAGED};
    while (tree->map->error[0] == '\0') {
        const struct token token = read_token(tree, last.next);
        if (last.next == 0 && token.kind != BEGIN_NODE) {
            damaged(tree, 0, "there is no root node");
        } else if (last.next != 0 && depth == 0) {
            if (token.kind == END)
                return NULL;
            damaged(tree, last.next, "something follows the root node");
        } else if (token.kind == BEGIN_NODE && depth == SYNC_COUNT_OF(open)) {
            hartwood_fdt_fail(&open[depth - 1], "nodes nest deeper than the limit of %zu", depth);
        } else if (token.kind == BEGIN_NODE) {
            open[depth] = (struct fdt_node){.tree = tree,
                                            .parent = depth > 0 ? &open[depth - 1] : NULL,
                                            .name = token.name,
                                            .properties = token.next};
            prepare(&open[depth]);
            visit(&open[depth++], arg);
        } else if (token.kind == END_NODE) {
            depth--;
        } else if (token.kind == END) {
            damaged(tree, last.next, "a node is left open");
        } else if (last.kind == END_NODE) {
            /* A search for this property, which may be a reservation, would stop short of it. */
            damaged(tree, last.next, "a property follows a child node");
        }
        last = token;
    }
    return tree->map->error;
}

struct fdt_path hartwood_fdt_path(const struct fdt_node *node)
{
    struct fdt_path path = {"/"};
    for (bool last = true; node->parent != NULL; node = node->parent, last = false) {
        const struct fdt_path tail = path;
        if (sync_format(path.text, sizeof(path.text), "/%.64s%s", node->name,
                        last ? "" : tail.text) > sizeof(path.text) - 4) {
            sync_format(path.text, sizeof(path.text), "...%s", tail.text);
            break;
        }
    }
    return path;
}

void hartwood_fdt_fail(const struct fdt_node *node, const char *format, ...)
{
    char what[150];
    va_list arguments;
    va_start(arguments, format);
    sync_vformat(what, sizeof(what), format, arguments);
    va_end(arguments);
    hartwood_memmap_fail(node->tree->map, "%s: %s", hartwood_fdt_path(node).text, what);
}
