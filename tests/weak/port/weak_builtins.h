/*
 * Included ahead of every file of the weak-memory check, to send its atomic operations to the
 * model. A builtin that is missing here does not escape: in watched code, it fails to link.
 */
#ifndef TESTS_WEAK_BUILTINS_H
#define TESTS_WEAK_BUILTINS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum weak_update {
    WEAK_ADD,
    WEAK_OR,
    WEAK_AND,
    WEAK_XOR,
};

uint64_t weak_load(const void *word, size_t bytes, int order);
void weak_store(void *word, size_t bytes, uint64_t value, int order);
uint64_t weak_update(void *word, size_t bytes, enum weak_update how, uint64_t operand, int order);
bool weak_compare_swap(void *word, size_t bytes, void *expected, uint64_t desired, int order,
                       int failure_order);
void weak_fence(int order);

/* What Linux's membarrier does: a full fence on every CPU, wherever it is. */
void weak_fence_everywhere(void);

#define WEAK_UPDATE(word, how, operand, order)                                                     \
    ((__typeof__(*(word)))weak_update(word, sizeof(*(word)), how, (uint64_t)(operand), order))

#define __atomic_load_n(word, order) ((__typeof__(*(word)))weak_load(word, sizeof(*(word)), order))
#define __atomic_store_n(word, value, order)                                                       \
    weak_store(word, sizeof(*(word)), (uint64_t)(value), order)
#define __atomic_fetch_add(word, amount, order) WEAK_UPDATE(word, WEAK_ADD, amount, order)
#define __atomic_fetch_or(word, bits, order)    WEAK_UPDATE(word, WEAK_OR, bits, order)
#define __atomic_fetch_and(word, bits, order)   WEAK_UPDATE(word, WEAK_AND, bits, order)
#define __atomic_fetch_xor(word, bits, order)   WEAK_UPDATE(word, WEAK_XOR, bits, order)
#define __atomic_compare_exchange_n(word, expected, desired, is_weak, order, failure_order)        \
    weak_compare_swap(word, sizeof(*(word)), expected, (uint64_t)(desired), order, failure_order)
#define __atomic_thread_fence(order) weak_fence(order)
#define __atomic_signal_fence(order) __asm__ volatile("" : : : "memory")

/* The compiler does not instrument these two; it expects the runtime to replace them. */
#ifdef __SANITIZE_THREAD__
void *weak_memset(void *start, int byte, size_t bytes);
void *weak_memcpy(void *to, const void *from, size_t bytes);
#define __builtin_memset weak_memset
#define __builtin_memcpy weak_memcpy
#endif

#endif
