/* A line editor with history. Backspaces alone move the cursor, so any terminal will do. */
#ifndef KERNEL_MONITOR_LINE_H
#define KERNEL_MONITOR_LINE_H

#include <stdbool.h>
#include <stddef.h>

#define LINE_MAX_LENGTH 100
#define LINE_HISTORY    16

/* Starts as all zeros. */
struct line {
    char text[LINE_MAX_LENGTH + 1]; /* printable ASCII */
    bool too_long;                  /* something typed did not fit */
    size_t length, cursor;
    bool after_return;                               /* so that CR LF ends one line, not two */
    char history[LINE_HISTORY][LINE_MAX_LENGTH + 1]; /* the newest first */
    size_t recalled;                                 /* how far back the text came from; 0: typed */
};

/* Prompts, and reads and echoes a line into line->text. False at the end of the input. */
bool monitor_read_line(struct line *line, const char *prompt);

#endif
