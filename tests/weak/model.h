/*
 * The C11 memory model, as Relacy implements it. It holds the recent stores to each atomic word,
 * what each CPU has synchronized with, and who last used each byte. The current schedule decides
 * whether a load gets an old value, at the price of one preemption.
 *
 * Real memory always holds the latest value of a word. Orders are the compiler's __ATOMIC_ numbers.
 */
#ifndef TESTS_WEAK_MODEL_H
#define TESTS_WEAK_MODEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MODEL_CPUS 4

struct model_access {
    unsigned cpu;
    uintptr_t address;
    size_t bytes;
    const void *site;
};

/* An earlier access that nothing orders before the current one, when one of the two writes. */
struct model_race {
    const void *site; /* NULL: there is none */
    unsigned cpu;
    bool wrote;
};

/* Forgets everything: all that is in memory now is visible to every CPU. */
void model_reset(void);

struct model_race model_read(struct model_access access);
struct model_race model_write(struct model_access access);

/* An atomic word of 4 or 8 bytes. Each operation follows a model_use_word, which finds races. */
struct model_word;
struct model_race model_use_word(struct model_access access, bool stores, struct model_word **word);

uint64_t model_load(unsigned cpu, struct model_word *word, int order, bool *is_old);
void model_store(unsigned cpu, struct model_word *word, uint64_t value, int order);
/* A read-modify-write, which reads the latest value, and a compare-and-swap that fails. */
void model_update(unsigned cpu, struct model_word *word, uint64_t value, int order);
void model_fail_update(unsigned cpu, struct model_word *word, int order);

void model_fence(unsigned cpu, int order);

/* The CPU is in a wait loop, so it does not get a value again that it has seen and is old. */
void model_yield(unsigned cpu);

#ifdef __cplusplus
}
#endif

#endif
