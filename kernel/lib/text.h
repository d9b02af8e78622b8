/* The little string handling that the freestanding parsers need. */
#ifndef KERNEL_LIB_TEXT_H
#define KERNEL_LIB_TEXT_H

#include "sync/base.h"

static inline size_t text_length(const char *text)
{
    size_t length = 0;
    while (text[length] != '\0')
        length++;
    return length;
}

/* What follows `prefix` in `text`, or NULL if `text` begins otherwise. */
static inline const char *text_after(const char *text, const char *prefix)
{
    for (; *prefix != '\0'; prefix++, text++)
        if (*text != *prefix)
            return NULL;
    return text;
}

static inline bool text_equal(const char *a, const char *b)
{
    while (*a != '\0' && *a == *b)
        a++, b++;
    return *a == *b;
}

/* Ends `text` at its first `separator`. Returns what follows that, or NULL if there is none. */
static inline char *text_split(char *text, char separator)
{
    for (; *text != '\0'; text++) {
        if (*text == separator) {
            *text = '\0';
            return text + 1;
        }
    }
    return NULL;
}

static inline bool text_is_printable(char c)
{
    return c >= ' ' && c <= '~';
}

/* Replaces with '?' each byte that a terminal might act on. */
static inline void text_make_printable(char *text)
{
    for (; *text != '\0'; text++)
        if (!text_is_printable(*text))
            *text = '?';
}

#endif
