/* The lines of a trace, from a file or a pipe, through a buffer of fixed size. */
#ifndef HOST_SIM_REPLAY_INPUT_H
#define HOST_SIM_REPLAY_INPUT_H

#include "host-sim/replay/unpack.h"

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

#define INPUT_BUFFER 65536

#define HOW_TO_RECORD                                                                              \
    "  perf record -m 4096 -e 'kmem:*' -- COMMAND\n"                                               \
    "  perf script > trace.txt\n"                                                                  \
    "or, with ftrace, in /sys/kernel/tracing:\n"                                                   \
    "  echo 65536 > buffer_size_kb\n"                                                              \
    "  echo 1 > events/kmem/enable; COMMAND; echo 0 > events/kmem/enable\n"                        \
    "  cat trace > ~/trace.txt"

enum input_encoding {
    INPUT_BYTES,
    INPUT_UTF16_LITTLE,
    INPUT_UTF16_BIG
};

struct input {
    char name[512];                    /* printable */
    char shell_word[4 * PATH_MAX + 4]; /* the name as a command would need it */
    struct stat status;
    int file;
    struct unpacker unpacker; /* its tool is NULL unless the file is compressed */
    int fd;                   /* of the text: the file, or the tool's output */

    uint64_t line_number; /* of the line last returned */
    uint64_t line_feeds, carriage_returns;
    enum input_encoding encoding;
    bool at_end;
    bool skipping; /* the rest of a line that did not fit */
    size_t start, end;
    char buffer[INPUT_BUFFER];
};

enum line_end {
    LINE_COMPLETE,
    LINE_UNTERMINATED,
    LINE_TOO_LONG
};

struct input_line {
    const char *bytes; /* valid until the next call */
    size_t length;
    enum line_end end;
};

/* "-" is standard input. Fails the command, with advice, unless it holds text. */
void input_open(struct input *input, const char *path);

/*
 * A line ends at LF or CR. False at the end, where the file is closed. Of a line that is too long,
 * gives the start.
 */
bool input_next_line(struct input *input, struct input_line *line);

/* The bytes of the file that have been read; 0 for a pipe. */
uint64_t input_position(const struct input *input);

#endif
