/* Fields are found by name, because kernels differ in which they print and in what order. */
#include "host-sim/replay/fields.h"

#include "sync/base.h"

#define ZERO_SIZE_PTR 16 /* what Linux's kmalloc(0) returns */

/* Linux's bits, for a recorder that prints the flags as a number. */
#define GFP_MOVABLE     0x08
#define GFP_RECLAIMABLE 0x10

struct fields {
    /* Each has a .start of NULL if it is absent. */
    struct text ptr, name, bytes_req, bytes_alloc, page, pfn, order, migratetype, gfp_flags;
    struct text call_site, other;
};

static struct text *field_of(struct fields *fields, struct text *word)
{
    return take(word, "ptr=")           ? &fields->ptr
           : take(word, "name=")        ? &fields->name
           : take(word, "bytes_req=")   ? &fields->bytes_req
           : take(word, "bytes_alloc=") ? &fields->bytes_alloc
           : take(word, "page=")        ? &fields->page
           : take(word, "migratetype=") ? &fields->migratetype
           : take(word, "gfp_flags=")   ? &fields->gfp_flags
           : take(word, "pfn=")         ? &fields->pfn
           : take(word, "order=")       ? &fields->order
           : take(word, "call_site=")   ? &fields->call_site
                                        : &fields->other;
}

static const char *split_fields(struct text rest, struct fields *fields)
{
    bool in_name = false;
    for (struct text word; length_of(word = take_word(&rest)) != 0;) {
        if (in_name && !contains(word, "=")) {
            fields->name.end = word.end; /* a name with spaces */
            continue;
        }
        in_name = starts_with(word, "name=");
        const bool is_padded = equals(word, "ptr="); /* as before "(null)" */
        struct text *const field = field_of(fields, &word);
        if (field != &fields->other && field != &fields->call_site && field->start != NULL)
            return "two events run together";
        *field = is_padded ? take_word(&rest) : word;
    }
    return NULL;
}

static bool has_number(struct text field, unsigned base, uint64_t *value)
{
    return field.start != NULL && is_number(field, base, value);
}

static enum trace_mobility mobility_of(bool movable, bool reclaimable)
{
    return movable == reclaimable ? TRACE_UNMOVABLE : movable ? TRACE_MOVABLE : TRACE_RECLAIMABLE;
}

static enum trace_mobility named_mobility(struct text flags)
{
    if (flags.start == NULL)
        return TRACE_UNMOVABLE;
    return mobility_of(contains(flags, "_MOVABLE") || contains(flags, "GFP_TRANSHUGE"),
                       contains(flags, "_RECLAIMABLE") || contains(flags, "GFP_TEMPORARY"));
}

static enum trace_mobility page_mobility(const struct fields *fields)
{
    const enum trace_mobility named = named_mobility(fields->gfp_flags);
    uint64_t number;
    if (has_number(fields->migratetype, 10, &number) && number <= TRACE_RECLAIMABLE) {
        /* Before Linux 4.4, types 1 and 2 were the other way round. The flags tell which is meant.
         */
        const bool flags_decide = number != TRACE_UNMOVABLE && named != TRACE_UNMOVABLE;
        return flags_decide ? named : (enum trace_mobility)number;
    }
    if (has_number(fields->gfp_flags, 16, &number))
        return mobility_of(number & GFP_MOVABLE, number & GFP_RECLAIMABLE);
    return named;
}

static bool is_one_of(struct text word, const char *const *names, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (equals(word, names[i]))
            return true;
    return false;
}

/* Each file system has its own cache of inodes. Those that live in memory alone stay for good. */
static bool is_of_inodes(struct text name)
{
    static const char *const lasting[] = {"hugetlbfs_", "jbd2_", "lsm_", "mqueue_", "shmem_"};
    for (size_t i = 0; i < SYNC_COUNT_OF(lasting); i++)
        if (starts_with(name, lasting[i]))
            return false;
    return ends_with(name, "inode_cache") || ends_with(name, "_inode");
}

/*
 * Linux marks a cache as reclaimable when it makes it, so an event's flags do not show that. The
 * cache's name does, and where the kernel prints none, so does the function that allocates from it.
 */
static bool cache_is_reclaimable(const struct fields *fields)
{
    static const char *const caches[] = {
        "buffer_head", "dentry", "dquot", "extent_status", "radix_tree_node", "xfs_buf", "xfs_ili",
    };
    static const char *const callers[] = {
        "__d_alloc", "alloc_buffer_head",   "radix_tree_node_alloc", "xas_alloc",
        "xas_nomem", "xfs_inode_item_init", "xfs_inode_alloc",
    };
    if (fields->name.start != NULL)
        return is_one_of(fields->name, caches, SYNC_COUNT_OF(caches)) || is_of_inodes(fields->name);
    struct text caller = fields->call_site;
    if (caller.start == NULL)
        return false;
    take(&caller, "(");
    caller = take_identifier(&caller);
    return is_one_of(caller, callers, SYNC_COUNT_OF(callers)) ||
           (ends_with(caller, "alloc_inode") && is_of_inodes(caller));
}

/* A decimal pfn= that is page= less a round kernel address: see "host-sim/replay/offsets.h". */
static bool may_be_offset(const struct fields *fields, uint64_t pfn)
{
    uint64_t page;
    return !starts_with(fields->pfn, "0x") && has_number(fields->page, 16, &page) &&
           page >> 63 != 0 && (page - pfn) % (1 << 20) == 0;
}

/* `page=` cannot name the page: ftrace hashes it and perf miscalculates it. */
static const char *read_pages(const struct fields *fields, struct trace_line *line)
{
    uint64_t order;
    if (!has_number(fields->pfn, 10, &line->address))
        return "pfn= is missing or is not a number";
    if (!has_number(fields->order, 10, &order))
        return "order= is missing or is not a number";
    if (line->address == UINT64_MAX || line->address == UINT32_MAX)
        line->address = 0; /* a failure, which most kernels print as pfn=0 */
    if (line->address == 0)
        return NULL;
    if (order > TRACE_MAX_ORDER)
        return "order= is above 18";
    if (line->address >> 52 != 0)
        return "pfn= is beyond any memory";
    line->size = (uint32_t)1 << order;
    line->mobility = page_mobility(fields);
    line->may_be_offset = may_be_offset(fields, line->address);
    return NULL;
}

static const char *read_object(const struct fields *fields, struct trace_line *line)
{
    if (fields->ptr.start == NULL)
        return "ptr= is missing";
    const bool is_null =
        equals(fields->ptr, "(nil)") || equals(fields->ptr, "(null)") || equals(fields->ptr, "0x0");
    if (!is_null && !is_number(fields->ptr, 16, &line->address))
        return contains(fields->ptr, "ptrval")
                   ? "the kernel hid ptr=; write 0 to ftrace's options/hash-ptr, or use perf"
                   : "ptr= is not an address";
    if (line->address == ZERO_SIZE_PTR)
        line->address = 0;
    else if (!is_null)
        line->address_digits = length_of(fields->ptr);
    if (line->event == TRACE_KFREE || line->event == TRACE_CACHE_FREE)
        return NULL;

    uint64_t bytes;
    if (!has_number(fields->bytes_req, 10, &bytes))
        return "bytes_req= is missing or is not a number";
    if (fields->bytes_alloc.start == NULL) /* it comes next, so bytes_req= may have been cut */
        return "bytes_alloc= is missing";
    if (bytes == 0)
        line->address = 0;
    if (line->address == 0)
        return NULL;
    if (bytes > TRACE_MAX_BYTES)
        return "bytes_req= is above 1 GiB";
    line->size = (uint32_t)bytes;
    if (named_mobility(fields->gfp_flags) == TRACE_RECLAIMABLE ||
        (line->event == TRACE_CACHE_ALLOC && cache_is_reclaimable(fields)))
        line->mobility = TRACE_RECLAIMABLE; /* no object can move */
    if (fields->name.start != NULL) {
        line->name = fields->name.start;
        line->name_length = length_of(fields->name);
    }
    return NULL;
}

const char *read_fields(struct text rest, struct trace_line *line)
{
    struct fields fields = {0};
    const char *const damage = split_fields(rest, &fields);
    if (damage != NULL)
        return damage;
    return trace_is_of_pages(line->event) ? read_pages(&fields, line) : read_object(&fields, line);
}
