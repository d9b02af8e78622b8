#include "host-sim/replay/input.h"

#include "host-sim/replay/console.h"
#include "sync/base.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

static const struct {
    const char *magic, *tool, *package;
} packed_formats[] = {
    {"\3757zXZ", "xz", "xz-utils"},
    {"\037\213", "gzip", "gzip"},
    {"\050\265\057\375", "zstd", "zstd"},
    {"\120\052\115\030", "zstd", "zstd"}, /* by pzstd */
    {"BZh", "bzip2", "bzip2"},
    {"\004\042\115\030", "lz4", "lz4"},
};

static const struct {
    const char *magic, *what, *to_text;
} binary_formats[] = {
    {"PERFILE2", "perf's binary data", "perf script -i"},
    {"2ELIFREP", "perf's binary data", "perf script -i"},
    {"\027\010Dtracing", "trace-cmd's binary data", "trace-cmd report -i"},
    {"PK\003\004", "a zip archive", "unzip -p"},
};

static void finish_unpacking(struct input *input)
{
    const char *const tool = input->unpacker.tool;
    if (tool != NULL && !unpack_finish(&input->unpacker))
        replay_fail("%s could not unpack all of %s. To replay the part that it can:\n"
                    "  %s -dc < %s | hartwood-sim replay -",
                    tool, input->name, tool, input->shell_word);
}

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
        got += (size_t)count;
        if (input->at_end)
            finish_unpacking(input);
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

/* If the file is compressed, its unpacked bytes take its place. */
static void start_unpacking(struct input *input)
{
    size_t i = 0;
    while (i < SYNC_COUNT_OF(packed_formats) && !starts_with(input, packed_formats[i].magic))
        i++;
    if (i == SYNC_COUNT_OF(packed_formats))
        return;
    struct unpacker *const unpacker = &input->unpacker;
    *unpacker = (struct unpacker){
        .tool = packed_formats[i].tool, .source = input->file, .head_length = input->end};
    memcpy(unpacker->head, input->buffer, input->end);
    input->fd = unpack_start(unpacker);
    if (input->fd < 0)
        replay_fail("%s is compressed, and %s cannot be run: %s. It is in the package %s.",
                    input->name, unpacker->tool, strerror(errno), packed_formats[i].package);
    input->end = 0;
    input->at_end = false;
    read_bytes(input, SNIFFED_BYTES, SNIFFED_BYTES);
}

static void refuse_binary_formats(const struct input *input)
{
    for (size_t i = 0; i < SYNC_COUNT_OF(binary_formats); i++) {
        if (!starts_with(input, binary_formats[i].magic))
            continue;
        if (input->unpacker.tool != NULL)
            replay_fail("%s holds %s. Unpack it, and pipe it in as text:\n"
                        "  unpacked=$(mktemp) && %s -dc < %s > \"$unpacked\"\n"
                        "  %s \"$unpacked\" | hartwood-sim replay -",
                        input->name, binary_formats[i].what, input->unpacker.tool,
                        input->shell_word, binary_formats[i].to_text);
        replay_fail("%s is %s. Pipe it in as text:\n  %s %s | hartwood-sim replay -", input->name,
                    binary_formats[i].what, binary_formats[i].to_text, input->shell_word);
    }
}

void input_open(struct input *input, const char *path)
{
    const bool is_standard = strcmp(path, "-") == 0;
    const char *const name = is_standard ? "standard input" : path;
    *input = (struct input){.file = is_standard ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC)};
    replay_printable(input->name, sizeof(input->name), name, strlen(name));
    if (input->file < 0 || fstat(input->file, &input->status) != 0)
        replay_fail("cannot open %s: %s", input->name, strerror(errno));
    replay_shell_word(input->shell_word, is_standard ? "FILE" : path); /* it opened, so it fits */

    input->fd = input->file;
    read_bytes(input, SNIFFED_BYTES, SNIFFED_BYTES);
    start_unpacking(input);
    refuse_binary_formats(input);
    input->encoding = detect_encoding(input);
    narrow(input, 0);
    if (memchr(input->buffer, '\0', input->end) != NULL)
        replay_fail("%s is not text in UTF-8 or UTF-16. Record a trace with:\n" HOW_TO_RECORD,
                    input->name);
}

uint64_t input_position(const struct input *input)
{
    const off_t position = lseek(input->file, 0, SEEK_CUR);
    return position < 0 ? 0 : (uint64_t)position;
}

static const char *find_line_end(const char *bytes, size_t length)
{
    /* In short steps, or a file that lacks one of the two would be searched far for each line. */
    for (size_t at = 0; at < length; at += 256) {
        const size_t step = min_size(256, length - at);
        const char *const feed = memchr(bytes + at, '\n', step);
        const char *const other =
            memchr(bytes + at, '\r', feed != NULL ? (size_t)(feed - bytes) - at : step);
        if (other != NULL || feed != NULL)
            return other != NULL ? other : feed;
    }
    return NULL;
}

/* Takes out a terminal's colour codes, such as grep adds. Returns the new length. */
static size_t remove_colours(char *bytes, size_t length)
{
    if (memchr(bytes, '\033', length) == NULL)
        return length;
    size_t kept = 0;
    for (size_t at = 0; at < length; at++) {
        size_t end = length;
        if (bytes[at] == '\033' && at + 1 < length && bytes[at + 1] == '[')
            for (end = at + 2; end < length && (bytes[end] == ';' || isdigit(bytes[end] & 0xff));)
                end++;
        if (end < length && (bytes[end] == 'm' || bytes[end] == 'K'))
            at = end;
        else
            bytes[kept++] = bytes[at];
    }
    return kept;
}

/* Lines are numbered as an editor does: by LF, or by CR in a file that has no LF. */
static void count_line(struct input *input, const char *end)
{
    input->line_number = 1 + (input->line_feeds != 0 ? input->line_feeds : input->carriage_returns);
    input->line_feeds += end != NULL && *end == '\n';
    input->carriage_returns += end != NULL && *end == '\r';
}

bool input_next_line(struct input *input, struct input_line *line)
{
    for (size_t searched = 0;;) {
        char *const start = input->buffer + input->start;
        const size_t length = input->end - input->start;
        const char *const newline = find_line_end(start + searched, length - searched);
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
            count_line(input, newline);
            if (was_skipping)
                continue;
            line->length = remove_colours(start, line->length);
            return true;
        }
        if (input->at_end) {
            if (input->fd != input->file)
                close(input->fd);
            close(input->file);
            return false;
        }
        memmove(input->buffer, start, length);
        input->start = 0;
        input->end = searched = length;
        read_bytes(input, 1, INPUT_BUFFER - 1 - length);
        narrow(input, length);
    }
}
