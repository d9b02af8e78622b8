#include "host-sim/replay/input.h"

#include "host-sim/replay/console.h"
#include "sync/base.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define SNIFFED_BYTES 16

static const struct {
    const char *magic, *what, *to_text;
} binary_formats[] = {
    {"PERFILE2", "perf's binary data", "perf script -i FILE"},
    {"2ELIFREP", "perf's binary data", "perf script -i FILE"},
    {"\027\010Dtracing", "trace-cmd's binary data", "trace-cmd report -i FILE"},
    {"\3757zXZ", "compressed with xz", "xz -dc FILE"},
    {"\037\213", "compressed with gzip", "gzip -dc FILE"},
    {"\050\265\057\375", "compressed with zstd", "zstd -dc FILE"},
    {"BZh", "compressed with bzip2", "bzip2 -dc FILE"},
    {"\004\042\115\030", "compressed with lz4", "lz4 -dc FILE"},
    {"PK\003\004", "a zip archive", "unzip -p FILE"},
};

/* Reads at least `wanted` bytes onto the end of the buffer, or up to the end of the file. */
static void read_bytes(struct input *input, size_t wanted, size_t room)
{
    for (size_t got = 0; got < wanted && !input->at_end;) {
        const ssize_t count = read(input->fd, input->buffer + input->end, room - got);
        if (count < 0 && errno == EINTR)
            continue;
        if (count < 0)
            replay_fail("cannot read %s: %s", input->name, strerror(errno));
        input->at_end = count == 0;
        input->end += (size_t)count;
        input->bytes_read += (size_t)count;
        got += (size_t)count;
    }
}

/* Turns the UTF-16 from `first` on into ASCII, with `?` for the rest: only names have any. */
static void narrow(struct input *input, size_t first)
{
    if (input->encoding == INPUT_BYTES)
        return;
    if ((input->end - first) % 2 != 0)
        read_bytes(input, 1, 1);
    const size_t low = input->encoding == INPUT_UTF16_BIG;
    size_t to = first;
    for (size_t from = first; from + 1 < input->end; from += 2) {
        const unsigned char *const pair = (const unsigned char *)input->buffer + from;
        const unsigned unit = (unsigned)pair[1 - low] << 8 | pair[low];
        if (unit != 0xfeff)
            input->buffer[to++] = (char)(unit < 0x80 ? unit : '?');
    }
    input->end = to;
}

static bool starts_with(const struct input *input, const char *magic)
{
    return input->end >= strlen(magic) && memcmp(input->buffer, magic, strlen(magic)) == 0;
}

/* By the byte-order mark, or else by where the zeros are. */
static enum input_encoding detect_encoding(const struct input *input)
{
    const char *const b = input->buffer;
    if (starts_with(input, "\377\376") || (input->end >= 4 && b[0] && !b[1] && b[2] && !b[3]))
        return INPUT_UTF16_LITTLE;
    if (starts_with(input, "\376\377") || (input->end >= 4 && !b[0] && b[1] && !b[2] && b[3]))
        return INPUT_UTF16_BIG;
    return INPUT_BYTES;
}

void input_open(struct input *input, const char *path)
{
    const bool is_standard = strcmp(path, "-") == 0;
    const char *const name = is_standard ? "standard input" : path;
    *input = (struct input){.fd = is_standard ? STDIN_FILENO : open(path, O_RDONLY)};
    replay_printable(input->name, sizeof(input->name), name, strlen(name));
    if (input->fd < 0 || fstat(input->fd, &input->status) != 0)
        replay_fail("cannot open %s: %s", input->name, strerror(errno));

    read_bytes(input, SNIFFED_BYTES, SNIFFED_BYTES);
    for (size_t i = 0; i < COUNT_OF(binary_formats); i++)
        if (starts_with(input, binary_formats[i].magic))
            replay_fail("%s is %s. Pipe it in as text:\n  %s | hartwood-sim replay -", input->name,
                        binary_formats[i].what, binary_formats[i].to_text);
    input->encoding = detect_encoding(input);
    narrow(input, 0);
    if (memchr(input->buffer, '\0', input->end) != NULL)
        replay_fail("%s is not text in UTF-8 or UTF-16. Record a trace with:\n" HOW_TO_RECORD,
                    input->name);
}

bool input_next_line(struct input *input, struct input_line *line)
{
    for (size_t searched = 0;;) {
        char *const start = input->buffer + input->start;
        const size_t length = input->end - input->start;
        const char *const newline = memchr(start + searched, '\n', length - searched);
        const bool is_full = length >= INPUT_BUFFER - 1; /* the last byte is for narrow() */

        if (newline != NULL || is_full || (input->at_end && length != 0)) {
            const bool was_skipping = input->skipping;
            *line = newline != NULL
                        ? (struct input_line){start, (size_t)(newline - start), LINE_COMPLETE}
                        : (struct input_line){start, length,
                                              is_full ? LINE_TOO_LONG : LINE_UNTERMINATED};
            input->start += line->length + (newline != NULL);
            input->skipping = newline == NULL;
            searched = 0;
            if (was_skipping)
                continue;
            input->line_number++;
            return true;
        }
        if (input->at_end) {
            close(input->fd);
            return false;
        }
        memmove(input->buffer, start, length);
        input->start = 0;
        input->end = searched = length;
        read_bytes(input, 1, INPUT_BUFFER - 1 - length);
        narrow(input, length);
    }
}
