/* Pieces of a line that is not terminated and may hold any bytes. */
#ifndef HOST_SIM_REPLAY_WORDS_H
#define HOST_SIM_REPLAY_WORDS_H

#include <ctype.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

struct text {
    const char *start, *end;
};

static inline size_t length_of(struct text text)
{
    return (size_t)(text.end - text.start);
}

static inline bool starts_with(struct text text, const char *prefix)
{
    return length_of(text) >= strlen(prefix) && memcmp(text.start, prefix, strlen(prefix)) == 0;
}

static inline bool ends_with(struct text text, const char *suffix)
{
    return length_of(text) >= strlen(suffix) &&
           memcmp(text.end - strlen(suffix), suffix, strlen(suffix)) == 0;
}

static inline bool take(struct text *text, const char *prefix)
{
    if (!starts_with(*text, prefix))
        return false;
    text->start += strlen(prefix);
    return true;
}

static inline bool equals(struct text text, const char *string)
{
    return take(&text, string) && length_of(text) == 0;
}

static inline bool contains(struct text text, const char *string)
{
    return memmem(text.start, length_of(text), string, strlen(string)) != NULL;
}

static inline bool is_blank(char c)
{
    return c == ' ' || c == '\t' || c == '\r' || c == '\n';
}

static inline void skip_blanks(struct text *text)
{
    while (text->start < text->end && is_blank(*text->start))
        text->start++;
}

/* Empty at the end of the text. */
static inline struct text take_word(struct text *text)
{
    skip_blanks(text);
    struct text word = {text->start, text->start};
    while (word.end < text->end && !is_blank(*word.end))
        word.end++;
    text->start = word.end;
    return word;
}

static inline bool is_in_name(char c)
{
    return c == '_' || isalnum((unsigned char)c);
}

/* Empty if the text starts with anything else. */
static inline struct text take_identifier(struct text *text)
{
    const char *const start = text->start;
    while (text->start < text->end && is_in_name(*text->start))
        text->start++;
    return (struct text){start, text->start};
}

/* False if there is no digit, or on overflow. */
static inline bool take_number(struct text *text, unsigned base, uint64_t *value)
{
    const char *const first = text->start;
    for (*value = 0; text->start < text->end; text->start++) {
        const int c = (unsigned char)*text->start;
        if (!(base == 16 ? isxdigit(c) : isdigit(c)))
            break;
        const unsigned digit = (unsigned)(c <= '9' ? c - '0' : (c | 0x20) - 'a' + 10);
        if (__builtin_mul_overflow(*value, base, value) ||
            __builtin_add_overflow(*value, digit, value))
            return false;
    }
    return text->start != first;
}

/* The whole word is a number, in `base` unless it starts with 0x. */
static inline bool is_number(struct text word, unsigned base, uint64_t *value)
{
    if (take(&word, "0x"))
        base = 16;
    return take_number(&word, base, value) && length_of(word) == 0;
}

/* Moves past the first `string`. False, with the text as it was, if there is none. */
static inline bool skip_past(struct text *text, const char *string)
{
    const char *const found = memmem(text->start, length_of(*text), string, strlen(string));
    if (found != NULL)
        text->start = found + strlen(string);
    return found != NULL;
}

#endif
