#include "sync/print.h"

#include "sync/base.h"

#include <hartwood/port.h>

struct sink {
    char *buffer;
    size_t capacity;
    size_t length;
    bool to_console; /* when full: print and go on, instead of dropping the rest */
};

struct field {
    bool left;
    char fill;
    size_t width;
};

static void put(struct sink *sink, char c)
{
    if (sink->length == sink->capacity && sink->to_console) {
        hartwood_port_print(sink->buffer, sink->length);
        sink->length = 0;
    }
    if (sink->length < sink->capacity)
        sink->buffer[sink->length++] = c;
}

static void put_field(struct sink *sink, struct field field, const char *prefix, const char *text,
                      size_t length)
{
    size_t used = length;
    for (const char *c = prefix; *c != '\0'; c++)
        used++;
    for (; !field.left && field.fill == ' ' && used < field.width; used++)
        put(sink, ' ');
    while (*prefix != '\0')
        put(sink, *prefix++);
    for (; !field.left && used < field.width; used++)
        put(sink, '0');
    for (size_t i = 0; i < length; i++)
        put(sink, text[i]);
    for (; used < field.width; used++)
        put(sink, ' ');
}

static void put_number(struct sink *sink, struct field field, const char *prefix, uint64_t value,
                       unsigned base)
{
    char digits[20];
    size_t first = sizeof(digits);
    do {
        digits[--first] = "0123456789abcdef"[value % base];
        value /= base;
    } while (value != 0);
    put_field(sink, field, prefix, digits + first, sizeof(digits) - first);
}

static size_t read_count(const char **format, va_list *arguments)
{
    if (**format == '*') {
        (*format)++;
        const int count = va_arg(*arguments, int);
        return count > 0 ? (size_t)count : 0;
    }
    size_t count = 0;
    while (**format >= '0' && **format <= '9')
        count = count * 10 + (size_t)(*(*format)++ - '0');
    return count;
}

/* `format` points just past a '%'. Returns the position after the conversion. */
static const char *convert(struct sink *sink, const char *format, va_list *arguments)
{
    struct field field = {.fill = ' '};
    for (; *format == '-' || *format == '0'; format++) {
        if (*format == '-')
            field.left = true;
        else
            field.fill = '0';
    }
    field.width = read_count(&format, arguments);
    size_t precision = SIZE_MAX;
    if (*format == '.') {
        format++;
        precision = read_count(&format, arguments);
    }
    bool wide = false; /* long, long long and size_t are all 64 bits */
    for (; *format == 'l' || *format == 'z'; format++)
        wide = true;

    switch (*format) {
    case 's': {
        const char *const text = va_arg(*arguments, const char *);
        size_t length = 0;
        while (length < precision && text[length] != '\0')
            length++;
        put_field(sink, field, "", text, length);
        break;
    }
    case 'c':
        put_field(sink, field, "", &(char){(char)va_arg(*arguments, int)}, 1);
        break;
    case 'd': {
        const int64_t value = wide ? va_arg(*arguments, int64_t) : va_arg(*arguments, int);
        put_number(sink, field, value < 0 ? "-" : "",
                   value < 0 ? 0 - (uint64_t)value : (uint64_t)value, 10);
        break;
    }
    case 'u':
    case 'x':
        put_number(sink, field, "",
                   wide ? va_arg(*arguments, uint64_t) : va_arg(*arguments, unsigned),
                   *format == 'u' ? 10 : 16);
        break;
    case 'p':
        put_number(sink, field, "0x", (uintptr_t)va_arg(*arguments, void *), 16);
        break;
    case '\0':
        return format;
    default:
        put(sink, *format);
    }
    return format + 1;
}

static void render(struct sink *sink, const char *format, va_list arguments)
{
    va_list rest; /* a va_list parameter may be an array, whose address has the wrong type */
    va_copy(rest, arguments);
    while (*format != '\0') {
        if (*format == '%')
            format = convert(sink, format + 1, &rest);
        else
            put(sink, *format++);
    }
    va_end(rest);
}

void sync_vprintf(const char *format, va_list arguments)
{
    char buffer[256];
    struct sink sink = {.buffer = buffer, .capacity = sizeof(buffer), .to_console = true};
    render(&sink, format, arguments);
    hartwood_port_print(buffer, sink.length);
}

void sync_printf(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    sync_vprintf(format, arguments);
    va_end(arguments);
}

size_t sync_vformat(char *buffer, size_t size, const char *format, va_list arguments)
{
    if (size == 0)
        return 0;
    struct sink sink = {.buffer = buffer, .capacity = size - 1};
    render(&sink, format, arguments);
    buffer[sink.length] = '\0';
    return sink.length;
}

size_t sync_format(char *buffer, size_t size, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const size_t length = sync_vformat(buffer, size, format, arguments);
    va_end(arguments);
    return length;
}

void sync_panic(const char *format, ...)
{
    char message[512];
    va_list arguments;
    va_start(arguments, format);
    sync_vformat(message, sizeof(message), format, arguments);
    va_end(arguments);
    hartwood_port_panic(message);
}
