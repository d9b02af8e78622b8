/* A bounded stack of pointers: the shape of magazines and depots. All zeros is empty and full. */
#ifndef MM_STACK_H
#define MM_STACK_H

#include "sync/base.h"

struct mm_stack {
    void **top; /* the first unused slot */
    void **bottom;
    void **limit;
};

SYNC_INLINE bool mm_stack_is_empty(const struct mm_stack *stack)
{
    return stack->top == stack->bottom;
}

SYNC_INLINE bool mm_stack_is_full(const struct mm_stack *stack)
{
    return stack->top == stack->limit;
}

SYNC_INLINE void mm_stack_push(struct mm_stack *stack, void *item)
{
    *stack->top++ = item;
}

SYNC_INLINE void *mm_stack_pop(struct mm_stack *stack)
{
    return *--stack->top;
}

static inline size_t mm_stack_count(const struct mm_stack *stack)
{
    return ((uintptr_t)stack->top - (uintptr_t)stack->bottom) / sizeof(void *);
}

static inline size_t mm_stack_capacity(const struct mm_stack *stack)
{
    return ((uintptr_t)stack->limit - (uintptr_t)stack->bottom) / sizeof(void *);
}

/* Pops `count` items at once. They stay where the result points until the next push. */
static inline void *const *mm_stack_pop_many(struct mm_stack *stack, size_t count)
{
    stack->top -= count;
    return stack->top;
}

static inline void mm_stack_move(struct mm_stack *to, struct mm_stack *from, size_t count)
{
    if (count == 0)
        return;
    __builtin_memcpy(to->top, mm_stack_pop_many(from, count), count * sizeof(void *));
    to->top += count;
}

#endif
