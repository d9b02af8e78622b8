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

/* Leaves in `text` as much as fits of what the command prints. */
static void read_output(char *const *command, char *text, size_t size)
{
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
    for (ssize_t got; (got = read(ends[0], &text[length], size - 1 - length)) > 0;)
        length += (size_t)got;
    text[length] = '\0';
    close(ends[0]);
    if (started)
        waitpid(child, NULL, 0);
}

void sim_find_places(const void *return_address, char *places, size_t size)
{
    places[0] = '\0';
    Dl_info info;
    struct link_map *module;
    if (!dladdr1(return_address, &info, (void **)&module, RTLD_DL_LINKMAP))
        return;
    char program[32];
    char offset[32];
    snprintf(program, sizeof(program), "/proc/%ld/exe", (long)getpid());
    /* One byte back is inside the call, which may be on an earlier line than its return. */
    snprintf(offset, sizeof(offset), "%#lx", (uintptr_t)return_address - 1 - module->l_addr);

    char *const file = module->l_name[0] != '\0' ? module->l_name : program;
    char *const command[] = {"addr2line", "-fipsC", "-e", file, offset, NULL};
    read_output(command, places, size);
    if (places[0] == '\0' || places[0] == '?')
        snprintf(places, size, "%s+%s", info.dli_fname, offset);
}

static void write_place(FILE *stream, uintptr_t return_address)
{
    char place[256];
    sim_find_places((const void *)return_address, place, sizeof(place));
    place[strcspn(place, "\n")] = '\0';
    char *const noise = strstr(place, " (discriminator");
    if (noise != NULL)
        *noise = '\0';
    if (place[0] != '\0')
        fprintf(stream, " %s", place);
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
