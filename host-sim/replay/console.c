#include "host-sim/replay/console.h"

#include "sync/base.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define PROGRESS_INTERVAL 250000000 /* ns; a run that is shorter shows none */

static bool progress_is_shown;

uint64_t replay_nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

void replay_progress(const char *stage, uint64_t events, uint64_t done, uint64_t total)
{
    static uint64_t due;
    const uint64_t now = replay_nanoseconds();
    if (now < due)
        return;
    if (due != 0 && isatty(STDERR_FILENO)) {
        fprintf(stderr, "\r\033[K%s: %" PRIu64 " events", stage, events);
        if (done <= total && total != 0)
            fprintf(stderr, ", %" PRIu64 "%%", done * 100 / total);
        progress_is_shown = true;
    }
    due = now + PROGRESS_INTERVAL;
}

void replay_erase_progress(void)
{
    if (progress_is_shown)
        fputs("\r\033[K", stderr);
    progress_is_shown = false;
}

static void say(const char *format, va_list arguments)
{
    replay_erase_progress();
    fputs("hartwood-sim replay: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
}

void replay_warn(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
}

void replay_fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
    exit(1);
}

void *replay_resize(void *array, size_t count, size_t size)
{
    void *const resized = reallocarray(array, max_size(count, 1), size);
    if (resized == NULL)
        replay_fail("the host has no memory left for what the trace keeps live");
    return resized;
}

/* The bytes of the printable UTF-8 character at the start; 0 if there is none. */
static size_t character_length(const unsigned char *bytes, size_t length)
{
    static const uint32_t lowest[] = {0, 0, 0xa0, 0x800, 0x10000};
    if (bytes[0] < 0xc0)
        return bytes[0] >= ' ' && bytes[0] < 0x7f;
    const size_t count = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    uint32_t code = bytes[0] & (0xffU >> count);
    for (size_t i = 1; i < count; i++) {
        if (i == length || (bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    const bool is_surrogate = code >= 0xd800 && code < 0xe000;
    return code < lowest[count] || code > 0x10ffff || is_surrogate ? 0 : count;
}

void replay_printable(char *buffer, size_t size, const char *bytes, size_t length)
{
    size_t at = 0;
    while (at < length) {
        const size_t valid = character_length((const unsigned char *)bytes + at, length - at);
        const size_t count = max_size(valid, 1);
        if (at + count >= size)
            break;
        memcpy(buffer + at, valid != 0 ? bytes + at : "?", count);
        at += count;
    }
    buffer[at] = '\0';
}

void replay_shell_word(char *buffer, const char *path)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
                                "_-+./,:@";
    const size_t length = strlen(path);
    replay_printable(buffer, length + 1, path, length);
    if (length != 0 && strspn(path, plain) == length)
        return;

    /* Only $'...' can spell the bytes that a terminal must not see. */
    const bool is_printable = strcmp(buffer, path) == 0;
    char *end = stpcpy(buffer, is_printable ? "'" : "$'");
    for (const char *c = path; *c != '\0'; c++) {
        if (is_printable && *c == '\'')
            end = stpcpy(end, "'\\''");
        else if (is_printable || strchr(plain, *c) != NULL)
            *end++ = *c;
        else
            end += snprintf(end, 5, "\\%03o", (unsigned char)*c);
    }
    memcpy(end, "'", 2);
}
