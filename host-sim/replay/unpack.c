#include "host-sim/replay/unpack.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

static bool write_all(int fd, const char *bytes, size_t length)
{
    while (length != 0) {
        const ssize_t count = TEMP_FAILURE_RETRY(write(fd, bytes, length));
        if (count < 0)
            return false;
        bytes += count;
        length -= (size_t)count;
    }
    return true;
}

static void *feed(void *arg)
{
    struct unpacker *const unpacker = arg;
    sigset_t broken_pipe; /* a tool that gives up says why, and must not end this process */
    sigemptyset(&broken_pipe);
    sigaddset(&broken_pipe, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &broken_pipe, NULL);

    char buffer[65536];
    bool going = write_all(unpacker->to_tool, unpacker->head, unpacker->head_length);
    while (going) {
        const ssize_t count = TEMP_FAILURE_RETRY(read(unpacker->source, buffer, sizeof(buffer)));
        unpacker->read_error = count < 0 ? errno : 0;
        going = count > 0 && write_all(unpacker->to_tool, buffer, (size_t)count);
    }
    close(unpacker->to_tool);
    return NULL;
}

int unpack_start(struct unpacker *unpacker)
{
    int in[2], out[2];
    if (pipe2(in, O_CLOEXEC) != 0 || pipe2(out, O_CLOEXEC) != 0)
        return -1;
    signal(SIGCHLD, SIG_DFL); /* if the parent ignores it, the tool's status would be lost */

    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, in[0], STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, out[1], STDOUT_FILENO);
    char *const words[] = {(char *)unpacker->tool, "-dc", NULL};
    int error = posix_spawnp(&unpacker->process, words[0], &actions, NULL, words, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(in[0]);
    close(out[1]);

    unpacker->to_tool = in[1];
    if (error == 0)
        error = pthread_create(&unpacker->feeder, NULL, feed, unpacker);
    errno = error;
    return error == 0 ? out[0] : -1;
}

bool unpack_finish(struct unpacker *unpacker)
{
    int status;
    if (TEMP_FAILURE_RETRY(waitpid(unpacker->process, &status, 0)) < 0 || status != 0) {
        pthread_detach(unpacker->feeder); /* it may be waiting for a pipe that never ends */
        return false;
    }
    pthread_join(unpacker->feeder, NULL);
    return unpacker->read_error == 0;
}
