/*
 * The border between the two halves of the adapter. ucore's <defs.h> and the compiler's <stdint.h>
 * cannot meet in one file, so this one uses plain C types. It is not for the rest of the kernel.
 */
#ifndef HARTWOOD_BRIDGE_H
#define HARTWOOD_BRIDGE_H

/* In bridge.c, which is built into hartwood.o. Pages go by frame number. */

#define HARTWOOD_NO_FRAME (~0UL)

enum hartwood_bridge_policy {
    HARTWOOD_BUDDY,
    HARTWOOD_FIRST_FIT,
    HARTWOOD_BEST_FIT
};

void hartwood_bridge_init(enum hartwood_bridge_policy policy);
void hartwood_bridge_add(unsigned long frame, unsigned long n, unsigned long direct_map_offset);
unsigned long hartwood_bridge_alloc(unsigned long n);
void hartwood_bridge_free(unsigned long frame, unsigned long n);
/* Gives back the empty slabs first. */
unsigned long hartwood_bridge_free_count(void);
void *hartwood_bridge_kmalloc(unsigned long size);
void hartwood_bridge_kfree(void *object);
/* The bytes of the objects in use, each rounded up to its class or to whole pages. */
unsigned long hartwood_bridge_allocated_bytes(void);
/* Gives back the empty slabs, and returns whether every invariant holds. */
int hartwood_bridge_check(void);

/* In hartwood_pmm.c, which is built with the kernel. <hartwood/port.h> describes them. */

unsigned long hartwood_port_irq_save(void);
void hartwood_port_irq_restore(unsigned long saved);
void hartwood_port_print(const char *text, unsigned long length);
__attribute__((noreturn)) void hartwood_port_panic(const char *message);

#endif
