/* The lines of a trace, from a file or a pipe, through a buffer of fixed size. */
#ifndef HOST_SIM_REPLAY_INPUT_H
#define HOST_SIM_REPLAY_INPUT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

#define INPUT_BUFFER 65536

#define HOW_TO_RECORD                                                                              \
    "  perf record -m 4096 -e 'kmem:*' -- COMMAND\n"                                               \
    "  perf script > trace.txt\n"                                                                  \
    "or, with ftrace, in /sys/kernel/tracing:\n"                                                   \
    "  echo 1 > events/kmem/enable; COMMAND; echo 0 > events/kmem/enable\n"                        \
    "  cat trace > ~/trace.txt"

enum input_encoding {
    INPUT_BYTES,
    INPUT_UTF16_LITTLE,
    INPUT_UTF16_BIG
};

struct input {
    char name[512]; /* printable */
    int fd;
    struct stat status;
    uint64_t bytes_read;
    uint64_t line_number; /* of the line last returned */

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

/* "-" is standard input. Fails the command, with advice, unless the contents are text. */
void input_open(struct input *input, const char *path);

/* False at the end, where the file is closed. Of a line that is too long, gives the start. */
bool input_next_line(struct input *input, struct input_line *line);

#endif
