#include "kernel/monitor/line.h"

#include "kernel/lib/machine.h"
#include "kernel/lib/text.h"
#include "sync/print.h"

#define CONTROL(letter) ((letter) - '@')

/* Special keys are turned into the control characters that do the same in Emacs and bash. */
enum {
    END_OF_INPUT = -1,
    IGNORED = 0,
    HOME = CONTROL('A'),
    LEFT = CONTROL('B'),
    END = CONTROL('E'),
    RIGHT = CONTROL('F'),
    DOWN = CONTROL('N'),
    UP = CONTROL('P'),
    ESCAPE = 0x1b,
    RUBOUT = 0x7f,
    DELETE = 0x100, /* unlike Ctrl-D, it never quits */
};

/* A piped file may have a byte-order mark, and in UTF-16 a zero beside each letter. */
static int read_past_encoding(void)
{
    for (;;) {
        static const uint8_t utf8_mark[] = {0xef, 0xbb, 0xbf};
        int byte = hartwood_read_byte();
        size_t matched = 0;
        while (byte == utf8_mark[matched] && ++matched < sizeof(utf8_mark))
            byte = hartwood_read_byte();
        if (matched < sizeof(utf8_mark) && byte != 0 && byte != 0xfe && byte != 0xff)
            return byte;
    }
}

static int read_key(void)
{
    int byte = read_past_encoding();
    if (byte != ESCAPE)
        return byte;
    while (byte == ESCAPE)
        byte = hartwood_read_byte();
    if (byte != '[' && byte != 'O')
        return byte;

    int last = hartwood_read_byte();
    const int first = last;
    unsigned parameters = 0;
    for (; last >= '0' && last <= '?'; parameters++)
        last = hartwood_read_byte();
    switch (last == '~' && parameters == 1 ? first : last) {
    case 'A':
        return UP;
    case 'B':
        return DOWN;
    case 'C':
        return RIGHT;
    case 'D':
        return LEFT;
    case 'H':
    case '1':
    case '7':
        return HOME;
    case 'F':
    case '4':
    case '8':
        return END;
    case '3':
        return DELETE;
    default:
        return last < ' ' ? last : IGNORED;
    }
}

static void step_back(size_t columns)
{
    for (; columns > 0; columns--)
        sync_printf("\b");
}

static void move_to(struct line *line, size_t place)
{
    if (place > line->cursor)
        sync_printf("%.*s", (int)(place - line->cursor), line->text + line->cursor);
    else
        step_back(line->cursor - place);
    line->cursor = place;
}

/* Every edit: the text in [from, to) becomes `insert`, and the cursor stands after that. */
static void replace(struct line *line, size_t from, size_t to, const char *insert)
{
    const size_t old_length = line->length, added = text_length(insert);
    if (old_length - (to - from) + added > LINE_MAX_LENGTH) {
        line->too_long = true;
        return;
    }
    move_to(line, from);
    char tail[sizeof(line->text)];
    sync_format(tail, sizeof(tail), "%s%s", insert, line->text + to);
    line->length = from + sync_format(line->text + from, sizeof(line->text) - from, "%s", tail);
    line->too_long = line->too_long && line->length > 0;

    const size_t drawn = max_size(line->length, old_length) - from;
    sync_printf("%-*s", (int)drawn, tail);
    step_back(drawn - added);
    line->cursor = from + added;
}

static void recall(struct line *line, size_t age)
{
    if (age > LINE_HISTORY || (age > 0 && line->history[age - 1][0] == '\0'))
        return;
    line->recalled = age;
    line->too_long = false;
    replace(line, 0, line->length, age > 0 ? line->history[age - 1] : "");
}

static void remember(struct line *line)
{
    if (line->length == 0 || line->too_long || text_equal(line->text, line->history[0]))
        return;
    for (size_t i = LINE_HISTORY - 1; i > 0; i--)
        __builtin_memcpy(line->history[i], line->history[i - 1], sizeof(line->text));
    __builtin_memcpy(line->history[0], line->text, sizeof(line->text));
}

static size_t start_of_word(const struct line *line)
{
    size_t place = line->cursor;
    while (place > 0 && line->text[place - 1] == ' ')
        place--;
    while (place > 0 && line->text[place - 1] != ' ')
        place--;
    return place;
}

static void edit(struct line *line, int key)
{
    const size_t here = line->cursor;
    const size_t before = here - (here > 0), after = here + (here < line->length);
    if (key == HOME || key == END)
        move_to(line, key == HOME ? 0 : line->length);
    else if (key == LEFT || key == RIGHT)
        move_to(line, key == LEFT ? before : after);
    else if (key == UP || (key == DOWN && line->recalled > 0))
        recall(line, key == UP ? line->recalled + 1 : line->recalled - 1);
    else if (key == RUBOUT || key == '\b')
        replace(line, before, here, "");
    else if (key == DELETE || key == CONTROL('D'))
        replace(line, here, after, "");
    else if (key == CONTROL('U') || key == CONTROL('W'))
        replace(line, key == CONTROL('U') ? 0 : start_of_word(line), here, "");
    else if (key == CONTROL('K'))
        replace(line, here, line->length, "");
    else if (key == '\t')
        replace(line, here, here, " ");
    else if (key >= ' ')
        replace(line, here, here, (const char[]){(char)(key < RUBOUT ? key : '?'), '\0'});
}

static void clear(struct line *line)
{
    line->text[0] = '\0';
    line->length = line->cursor = line->recalled = 0;
    line->too_long = false;
}

bool monitor_read_line(struct line *line, const char *prompt)
{
    clear(line);
    sync_printf("%s", prompt);
    for (;;) {
        const int key = read_key();
        const bool second_half = key == '\n' && line->after_return;
        line->after_return = key == '\r';
        if (second_half)
            continue;
        const bool ended = key == END_OF_INPUT || (key == CONTROL('D') && line->length == 0);
        if (ended || key == '\r' || key == '\n') {
            sync_printf("\n");
            remember(line);
            return !ended || line->length > 0;
        }
        if (key == CONTROL('C')) {
            move_to(line, line->length);
            sync_printf("^C\n%s", prompt);
            clear(line);
        } else {
            edit(line, key);
        }
    }
}
