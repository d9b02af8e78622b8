/* The four functions that a compiler may call even in freestanding code. */
#include <stddef.h>
#include <stdint.h>

#define WORD sizeof(uint64_t)

void *memset(void *target, int value, size_t size);
void *memcpy(void *restrict target, const void *restrict source, size_t size);
void *memmove(void *target, const void *source, size_t size);
int memcmp(const void *left, const void *right, size_t size);

void *memset(void *target, int value, size_t size)
{
    unsigned char *to = target;
    const uint64_t word = (unsigned char)value * 0x0101010101010101UL;
    for (; size != 0 && (uintptr_t)to % WORD != 0; size--)
        *to++ = (unsigned char)value;
    for (; size >= 8 * WORD; size -= 8 * WORD, to += 8 * WORD) {
#pragma GCC unroll 8
        for (size_t i = 0; i < 8; i++)
            ((uint64_t *)to)[i] = word;
    }
    for (; size >= WORD; size -= WORD, to += WORD)
        *(uint64_t *)to = word;
    for (; size != 0; size--)
        *to++ = (unsigned char)value;
    return target;
}

/* Word by word only if both are aligned: on many harts a misaligned access traps. */
static void copy_upward(unsigned char *to, const unsigned char *from, size_t size)
{
    if (((uintptr_t)to | (uintptr_t)from) % WORD == 0) {
        for (; size >= WORD; size -= WORD, to += WORD, from += WORD)
            *(uint64_t *)to = *(const uint64_t *)from;
    }
    for (; size != 0; size--)
        *to++ = *from++;
}

void *memcpy(void *restrict target, const void *restrict source, size_t size)
{
    copy_upward(target, source, size);
    return target;
}

void *memmove(void *target, const void *source, size_t size)
{
    if ((uintptr_t)target - (uintptr_t)source >= size) {
        copy_upward(target, source, size);
        return target;
    }
    while (size-- != 0)
        ((unsigned char *)target)[size] = ((const unsigned char *)source)[size];
    return target;
}

int memcmp(const void *left, const void *right, size_t size)
{
    const unsigned char *const a = left, *const b = right;
    for (size_t i = 0; i < size; i++) {
        if (a[i] != b[i])
            return a[i] - b[i];
    }
    return 0;
}
