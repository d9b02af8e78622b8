/* Fills in page.html, and puts the result in place whole or not at all. */
#include "host-sim/replay/report.h"

#include "host-sim/replay/console.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

__asm__(".pushsection .rodata\n"
        "replay_page_template:\n"
        ".incbin \"host-sim/replay/page.html\"\n"
        ".byte 0\n"
        ".popsection");
extern const char replay_page_template[] __attribute__((visibility("hidden")));

/* Writes up to a mark, and returns what follows it. */
static const char *write_until(FILE *out, const char *text, const char *mark)
{
    const char *const found = strstr(text, mark);
    fwrite(text, 1, (size_t)(found - text), out);
    return found + strlen(mark);
}

static void write_contents(FILE *out, const struct report *report)
{
    const char *rest = write_until(out, replay_page_template, "@FIGURES@");
    write_figures(out, report, true);
    rest = write_until(out, rest, "@DATA@");
    write_json(out, report, true);
    fputs(rest, out);
}

static _Noreturn void fail(const char *path, const char *why)
{
    char name[PATH_MAX];
    replay_printable(name, sizeof(name), path, strlen(path));
    replay_fail("cannot write the page to %s: %s", name, why);
}

struct destination {
    FILE *file;
    char path[PATH_MAX];          /* with links resolved, so that they stay links */
    char temporary[PATH_MAX + 8]; /* beside it; empty for a pipe or a device */
};

static void open_destination(struct destination *to, const char *path)
{
    struct stat status;
    const bool exists = stat(path, &status) == 0;
    to->temporary[0] = '\0';
    if (exists && !S_ISREG(status.st_mode)) {
        to->file = fopen(path, "w");
    } else if (exists ? access(path, W_OK) != 0 : errno != ENOENT) {
        to->file = NULL;
    } else {
        if (realpath(path, to->path) == NULL)
            snprintf(to->path, sizeof(to->path), "%s", path);
        snprintf(to->temporary, sizeof(to->temporary), "%s.XXXXXX", to->path);
        const mode_t mask = umask(0);
        umask(mask);
        const int fd = mkstemp(to->temporary);
        to->file = fd < 0 ? NULL : fdopen(fd, "w");
        if (to->file != NULL)
            fchmod(fd, exists ? status.st_mode & 0777 : 0666 & ~mask);
    }
    if (to->file == NULL)
        fail(path, strerror(errno));
}

/* A trace that comes through a pipe cannot be recognised, so only a page is ever replaced. */
static bool may_be_a_page(const char *path)
{
    const char *const dot = strrchr(path, '.');
    if (dot != NULL && (strcasecmp(dot, ".html") == 0 || strcasecmp(dot, ".htm") == 0))
        return true;
    char start[2] = "";
    FILE *const file = fopen(path, "r");
    if (file == NULL)
        return false;
    const size_t length = fread(start, 1, sizeof(start), file);
    fclose(file);
    return length == 0 || memcmp(start, "<!", 2) == 0;
}

void check_page_path(const char *path, const struct input *input)
{
    struct stat status;
    if (stat(path, &status) == 0) {
        if (status.st_dev == input->status.st_dev && status.st_ino == input->status.st_ino)
            fail(path, "that is the trace");
        if (S_ISDIR(status.st_mode))
            fail(path, strerror(EISDIR));
        if (!S_ISREG(status.st_mode))
            return;
        if (!may_be_a_page(path))
            fail(path,
                 "it exists and is not a page; remove it, or choose a name that ends in .html");
    }
    struct destination trial;
    open_destination(&trial, path);
    fclose(trial.file);
    unlink(trial.temporary);
}

void write_page(const char *path, const struct report *report)
{
    struct destination to;
    open_destination(&to, path);
    write_contents(to.file, report);
    const bool is_file = to.temporary[0] != '\0';
    const bool was_written = !ferror(to.file);
    if (fclose(to.file) == 0 && was_written && (!is_file || rename(to.temporary, to.path) == 0))
        return;
    const int error = errno;
    if (is_file)
        unlink(to.temporary);
    fail(path, strerror(error));
}
