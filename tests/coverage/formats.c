/* sync/print.h against the C library. Prints each difference, and then one line of 700 bytes. */
#include "sync/print.h"

#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static int differences;

static void compare(const char *format, const char *ours, size_t length, const char *expected)
{
    if (strcmp(ours, expected) == 0 && length == strlen(expected))
        return;
    printf("\"%s\" gives \"%s\" (%zu bytes) and not \"%s\"\n", format, ours, length, expected);
    differences++;
}

/* In buffers of every size, so that the text is cut at each byte. */
SYNC_PRINTF(1) static void like_libc(const char *format, ...)
{
    char ours[100];
    char theirs[sizeof(ours)];
    for (size_t size = 0; size < sizeof(ours); size++) {
        memset(ours, '#', sizeof(ours));
        va_list arguments;
        va_start(arguments, format);
        const size_t length = sync_vformat(ours, size, format, arguments);
        va_end(arguments);
        va_start(arguments, format);
        vsnprintf(theirs, size, format, arguments);
        va_end(arguments);

        if (ours[size] != '#')
            compare(format, "a write past the buffer", size, "");
        compare(format, size != 0 ? ours : "", length, size != 0 ? theirs : "");
    }
}

int main(void)
{
    like_libc("plain, 100%%, %c%3c%-3c|", 'a', 'b', 'c');
    like_libc("%d %d %d %d", 0, -1, INT_MIN, INT_MAX);
    like_libc("%ld %lld %zd", LONG_MIN, LLONG_MAX, (ptrdiff_t)-5);
    like_libc("%u %lu %zu %x %llx", UINT_MAX, ULONG_MAX, (size_t)0, 0xbeefU, ULLONG_MAX);
    like_libc("%6d|%-6d|%06d|%2d|%02x|%012lx", -42, -42, -42, 12345, 7U, 0xabcUL);
    like_libc("%*d|%*d|%-*s|", 5, 1, 0, 2, 4, "ab");
    like_libc("%s|%8s|%-8s|%.2s|%.9s|%6.*s|%.0s|", "", "ab", "ab", "abc", "abc", 1, "abc", "abc");
    like_libc("%p %20p|%-20p|", (void *)0x80200000, (void *)1, (void *)1);

    /* C leaves this one undefined; here it must not read past the format. */
    char text[8];
    static const char *volatile unfinished = "50%";
    compare(unfinished, text, sync_format(text, sizeof(text), unfinished, 0), "50");

    sync_printf("%0699d\n", 7);
    return differences != 0;
}
