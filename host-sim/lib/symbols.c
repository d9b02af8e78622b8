/* Turns the return addresses in reports into functions and lines, with binutils' addr2line. */
#include "host-sim/lib/sim_private.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Leaves the first line that the command prints in `line`, or else nothing. */
static void read_first_line(char *const *command, char *line, size_t size)
{
    line[0] = '\0';
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return;
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    pid_t child;
    const bool started = posix_spawnp(&child, command[0], &actions, NULL, command, environ) == 0;
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);

    size_t length = 0;
    while (started && length + 1 < size && read(ends[0], &line[length], 1) == 1 &&
           line[length] != '\n')
        length++;
    line[length] = '\0';
    close(ends[0]);
    if (started)
        waitpid(child, NULL, 0);
}

static void write_place(FILE *stream, uintptr_t return_address)
{
    Dl_info info;
    struct link_map *module;
    if (!dladdr1((void *)return_address, &info, (void **)&module, RTLD_DL_LINKMAP))
        return;
    char program[32];
    char offset[32];
    snprintf(program, sizeof(program), "/proc/%ld/exe", (long)getpid());
    /* One byte back is inside the call, which may be on an earlier line than its return. */
    snprintf(offset, sizeof(offset), "%#lx", (unsigned long)(return_address - 1 - module->l_addr));

    char *const file = module->l_name[0] != '\0' ? module->l_name : program;
    char *const command[] = {"addr2line", "-fpsC", "-e", file, offset, NULL};
    char place[256];
    read_first_line(command, place, sizeof(place));
    char *const noise = strstr(place, " (discriminator");
    if (noise != NULL)
        *noise = '\0';
    if (place[0] != '\0' && place[0] != '?')
        fprintf(stream, " %s", place);
    else
        fprintf(stream, " %s+%s", info.dli_fname, offset);
}

void sim_write_symbolized(FILE *stream, const char *text, size_t length)
{
    const char *const end = text + length;
    const char *opening;
    const char *closing;
    flockfile(stream);
    while ((opening = memmem(text, (size_t)(end - text), "[<0x", 4)) != NULL &&
           (closing = memmem(opening, (size_t)(end - opening), ">]", 2)) != NULL) {
        fwrite(text, 1, (size_t)(closing + 2 - text), stream);
        write_place(stream, strtoul(opening + 2, NULL, 16));
        text = closing + 2;
    }
    fwrite(text, 1, (size_t)(end - text), stream);
    funlockfile(stream);
}
