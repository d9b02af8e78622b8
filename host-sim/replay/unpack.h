/* A compressed trace, read through the system's own tool. No shell and no file name is involved. */
#ifndef HOST_SIM_REPLAY_UNPACK_H
#define HOST_SIM_REPLAY_UNPACK_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

#define SNIFFED_BYTES 16

struct unpacker {
    const char *tool;
    int source;
    char head[SNIFFED_BYTES]; /* what was already read of the source, which may be a pipe */
    size_t head_length;

    pid_t process;
    pthread_t feeder; /* copies the head and the source to the tool */
    int to_tool;
    int read_error; /* the feeder's errno, to be read after it is joined */
};

/* Set the first four fields. Returns the descriptor of the unpacked bytes, or -1 with errno set. */
int unpack_start(struct unpacker *unpacker);

/* After the last byte. False unless the whole source was read and the tool found it sound. */
bool unpack_finish(struct unpacker *unpacker);

#endif
