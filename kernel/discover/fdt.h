/*
 * The flattened device tree format (Devicetree Specification, chapter 5), with no knowledge of what
 * the nodes mean. Every offset and length is checked before it is used; failures go to the map.
 */
#ifndef KERNEL_DISCOVER_FDT_H
#define KERNEL_DISCOVER_FDT_H

#include "kernel/discover/memmap.h"

#define HARTWOOD_TREE_HEADER_SIZE 40
#define HARTWOOD_TREE_MAX_SIZE    (16U << 20)
#define HARTWOOD_TREE_MAX_DEPTH   32

struct fdt_bytes {
    const uint8_t *data; /* NULL: there is no such property */
    size_t size;
};

struct fdt {
    struct hartwood_memmap *map;
    size_t size;
    struct fdt_bytes reservations, structure, strings;
};

/* Valid, like its ancestors, only while it is being visited. */
struct fdt_node {
    const struct fdt *tree;
    const struct fdt_node *parent; /* NULL for the root */
    const char *name;
    size_t properties; /* offset in the structure block */
    /* For the children's addresses. Looked up once, so that time stays linear in the tree. */
    uint32_t address_cells, size_cells;
    struct fdt_bytes ranges;
};

struct fdt_path {
    char text[100];
};

/* From a header: how many bytes hartwood_fdt_open needs to accept the blob, or to say why not. */
size_t hartwood_fdt_extent(const void *header);

/* Checks the header. */
const char *hartwood_fdt_open(struct fdt *tree, struct hartwood_memmap *map, const void *blob,
                              size_t available);

/* Visits each node, parents first, until the map holds a failure. Returns that, or NULL. */
const char *hartwood_fdt_walk(const struct fdt *tree,
                              void (*visit)(const struct fdt_node *node, void *arg), void *arg);

struct fdt_bytes hartwood_fdt_property(const struct fdt_node *node, const char *name);

/* A string property, or the first of a list; "" if it is missing or has no terminator. */
const char *hartwood_fdt_string(const struct fdt_node *node, const char *name);

/* A property of one or two cells; `otherwise` if it is missing. Any other length is a failure. */
uint64_t hartwood_fdt_number(const struct fdt_node *node, const char *name, uint64_t otherwise);

/* Takes a big-endian number off the front of `bytes`. False: too few cells, or over 64 bits. */
bool hartwood_fdt_take(struct fdt_bytes *bytes, uint32_t cells, uint64_t *number);

/* A path that is too long loses its beginning. */
struct fdt_path hartwood_fdt_path(const struct fdt_node *node);

/* Records a failure that begins with the node's path. */
SYNC_PRINTF(2) void hartwood_fdt_fail(const struct fdt_node *node, const char *format, ...);

#endif
