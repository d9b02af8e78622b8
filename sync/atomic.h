/*
 * Every atomic operation in Hartwood. The structs make a plain access a compile error.
 *
 * - Words are 32 or 64 bits: narrower atomics call libatomic on RISC-V.
 * - Read-modify-writes are all sequentially consistent. GCC 12 drops the release ordering from a
 *   weaker compare-exchange on RISC-V; a test reads the disassembly of these functions.
 * - Ordering sits on the operation, where ThreadSanitizer sees it, and not on a separate fence.
 */
#ifndef SYNC_ATOMIC_H
#define SYNC_ATOMIC_H

#include "sync/base.h"

#include <hartwood/port.h>

struct sync_u32 {
    uint32_t value;
};

struct sync_u64 {
    uint64_t value;
};

SYNC_INLINE uint32_t sync_load(const struct sync_u32 *word)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    return __atomic_load_n(&word->value, __ATOMIC_RELAXED);
}

SYNC_INLINE uint32_t sync_load_acquire(const struct sync_u32 *word)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    return HARTWOOD_PORT_LOAD_ACQUIRE(&word->value);
}

SYNC_INLINE void sync_store(struct sync_u32 *word, uint32_t value)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    HARTWOOD_PORT_STORE_RELAXED(&word->value, value);
}

SYNC_INLINE void sync_store_release(struct sync_u32 *word, uint32_t value)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    HARTWOOD_PORT_STORE_RELEASE(&word->value, value);
}

/* Read-modify-writes return the value that they found. */

SYNC_INLINE uint32_t sync_fetch_add(struct sync_u32 *word, uint32_t amount)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    return __atomic_fetch_add(&word->value, amount, __ATOMIC_SEQ_CST);
}

SYNC_INLINE uint32_t sync_fetch_sub(struct sync_u32 *word, uint32_t amount)
{
    return sync_fetch_add(word, 0U - amount);
}

/* Stores `desired` if it finds `expected`. */
SYNC_INLINE uint32_t sync_compare_swap(struct sync_u32 *word, uint32_t expected, uint32_t desired)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    __atomic_compare_exchange_n(&word->value, &expected, desired, false, __ATOMIC_SEQ_CST,
                                __ATOMIC_SEQ_CST);
    return expected;
}

SYNC_INLINE uint64_t sync_load64(const struct sync_u64 *word)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    return __atomic_load_n(&word->value, __ATOMIC_RELAXED);
}

SYNC_INLINE void sync_store64(struct sync_u64 *word, uint64_t value)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    HARTWOOD_PORT_STORE_RELAXED(&word->value, value);
}

SYNC_INLINE uint64_t sync_load_acquire64(const struct sync_u64 *word)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    return HARTWOOD_PORT_LOAD_ACQUIRE(&word->value);
}

SYNC_INLINE void sync_store_release64(struct sync_u64 *word, uint64_t value)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    HARTWOOD_PORT_STORE_RELEASE(&word->value, value);
}

SYNC_INLINE uint64_t sync_fetch_add64(struct sync_u64 *word, uint64_t amount)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    return __atomic_fetch_add(&word->value, amount, __ATOMIC_SEQ_CST);
}

SYNC_INLINE uint64_t sync_fetch_sub64(struct sync_u64 *word, uint64_t amount)
{
    return sync_fetch_add64(word, 0U - amount);
}

SYNC_INLINE uint64_t sync_fetch_or64(struct sync_u64 *word, uint64_t bits)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    return __atomic_fetch_or(&word->value, bits, __ATOMIC_SEQ_CST);
}

SYNC_INLINE uint64_t sync_fetch_and64(struct sync_u64 *word, uint64_t bits)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    return __atomic_fetch_and(&word->value, bits, __ATOMIC_SEQ_CST);
}

SYNC_INLINE uint64_t sync_fetch_xor64(struct sync_u64 *word, uint64_t bits)
{
    HARTWOOD_PORT_BEFORE_ATOMIC(word);
    return __atomic_fetch_xor(&word->value, bits, __ATOMIC_SEQ_CST);
}

/* One turn of a wait loop; `spins` counts the turns from 0. */
SYNC_INLINE void sync_relax(unsigned long spins)
{
    if (spins == 0)
        HARTWOOD_PORT_FLUSH_STORES();
    hartwood_port_relax(spins);
}

#endif
