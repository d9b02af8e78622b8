#include "tools/check-pmm/trial/words.h"

#include <sanitizer/asan_interface.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define WIDTH      92
#define OWN_FOLDER "/file-under-test/" /* as pmm_workshop.py names it in the debug information */

void words_paragraph(const char *format, ...)
{
    char whole[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(whole, sizeof(whole), format, arguments);
    va_end(arguments);
    for (const char *text = whole; *text != '\0';) {
        size_t length = strcspn(text, "\n");
        if (length > WIDTH) {
            const char *const space = memrchr(text, ' ', WIDTH + 1);
            length = space != NULL ? (size_t)(space - text) : length;
        }
        printf("  %.*s\n", (int)length, text);
        text += length + (text[length] != '\0');
    }
}

/* FILE:LINE without its folder, or NULL if the student did not write that file. */
static const char *own_line(const char *frame)
{
    /* The symbolizer leaves out the folder of some files, which are then in the compiler's own. */
    const char *const slash = strrchr(frame, '/');
    const char *const name = slash != NULL ? slash + 1 : frame;
    if (slash != NULL && strstr(frame, OWN_FOLDER) == NULL)
        return NULL;
    /* The student's copy of a course header may be in use, but a fault in it is its caller's. */
    const char *const others[] = {"<", "list.h:", "memlayout.h:", "mmu.h:", "pmm.h:"};
    for (size_t i = 0; i < SYNC_COUNT_OF(others); i++) {
        if (strncmp(name, others[i], strlen(others[i])) == 0)
            return NULL;
    }
    return name;
}

void words_place(const struct backtrace *trace, char place[PLACE_SIZE])
{
    place[0] = '\0';
    for (size_t i = 0; i < trace->count; i++) {
        char inlined[4096] = {0}; /* a string for each inlined function, then an empty one */
        __sanitizer_symbolize_pc((void *)trace->frames[i], "%s:%l", inlined, sizeof(inlined) - 1);
        for (const char *frame = inlined; *frame != '\0'; frame += strlen(frame) + 1) {
            if (own_line(frame) != NULL) {
                snprintf(place, PLACE_SIZE, " at %.200s", own_line(frame));
                return;
            }
        }
    }
}

void words_detail(const struct outcome *found)
{
    if (found->function == NULL) {
        words_paragraph("%s", found->detail);
        return;
    }
    char place[PLACE_SIZE], variable[64] = "";
    words_place(&found->place, place);
    if (found->address != 0 && strstr(found->detail, "global") != NULL)
        __asan_locate_address((void *)found->address, variable, sizeof(variable), NULL, NULL);
    words_paragraph("In %s%s: %s%s%s", found->function, place, found->detail,
                    variable[0] != '\0' ? " near " : "", variable);
}
