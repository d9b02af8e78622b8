/* Basic types. This folder has the names of ucore's lab 2 headers, written anew for the host. */
#ifndef UCORE_DEFS_H
#define UCORE_DEFS_H

/* The compiler's own types, so that a file may include <stdint.h> or <stddef.h> as well. */
typedef __INT8_TYPE__ int8_t;
typedef __INT16_TYPE__ int16_t;
typedef __INT32_TYPE__ int32_t;
typedef __INT64_TYPE__ int64_t;
typedef __UINT8_TYPE__ uint8_t;
typedef __UINT16_TYPE__ uint16_t;
typedef __UINT32_TYPE__ uint32_t;
typedef __UINT64_TYPE__ uint64_t;
typedef __INTPTR_TYPE__ intptr_t;
typedef __UINTPTR_TYPE__ uintptr_t;
typedef __SIZE_TYPE__ size_t;
typedef size_t ppn_t;

/* An int in the course, so it holds more than 0 and 1. */
#ifndef bool
typedef int bool;
#define true  1
#define false 0
#endif

#ifndef NULL
#define NULL ((void *)0)
#endif
#ifndef offsetof
#define offsetof(type, member) __builtin_offsetof(type, member)
#endif

#define __always_inline inline __attribute__((always_inline))
#define __noinline      __attribute__((noinline))
#define __noreturn      __attribute__((noreturn))

#define to_struct(pointer, type, member) ((type *)(((char *)(pointer)) - offsetof(type, member)))

static inline size_t ucore_round(size_t value, size_t unit, bool up)
{
    return (value + (up ? unit - 1 : 0)) / unit * unit;
}

/* They take integers and pointers, and keep the type. */
#define ROUNDDOWN(value, unit) ((__typeof__(value))ucore_round((size_t)(value), (size_t)(unit), 0))
#define ROUNDUP(value, unit)   ((__typeof__(value))ucore_round((size_t)(value), (size_t)(unit), 1))

#endif
