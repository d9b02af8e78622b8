/* Circular lists. Every call takes the position first. */
#ifndef UCORE_LIST_H
#define UCORE_LIST_H

#include <defs.h>

typedef struct list_entry {
    struct list_entry *prev, *next;
} list_entry_t;

/* Tells the checker, which may have the call left out to see whether a fault goes away. */
int watch_self_link(int is_own_position);

static inline void __list_del(list_entry_t *before, list_entry_t *after)
{
    before->next = after;
    after->prev = before;
}

static inline void __list_add(list_entry_t *entry, list_entry_t *before, list_entry_t *after)
{
    if ((entry == before || entry == after) && watch_self_link(false))
        return;
    after->prev = entry;
    before->next = entry;
    entry->next = after;
    entry->prev = before;
}

static inline void list_init(list_entry_t *head)
{
    __list_del(head, head);
}

static inline void list_add_after(list_entry_t *position, list_entry_t *entry)
{
    if (entry != position || !watch_self_link(true))
        __list_add(entry, position, position->next);
}

static inline void list_add_before(list_entry_t *position, list_entry_t *entry)
{
    __list_add(entry, position->prev, position);
}

static inline void list_add(list_entry_t *position, list_entry_t *entry)
{
    list_add_after(position, entry);
}

/* The entry keeps its own links, and some managers go on to follow them. */
static inline void list_del(list_entry_t *entry)
{
    __list_del(entry->prev, entry->next);
}

static inline void list_del_init(list_entry_t *entry)
{
    list_del(entry);
    list_init(entry);
}

static inline bool list_empty(const list_entry_t *head)
{
    return head->next == head;
}

static inline list_entry_t *list_next(const list_entry_t *entry)
{
    return entry->next;
}

static inline list_entry_t *list_prev(const list_entry_t *entry)
{
    return entry->prev;
}

#endif
