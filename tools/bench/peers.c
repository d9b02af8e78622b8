/* The other allocators, loaded side by side so that none replaces the process's own malloc. */
#include "tools/bench/host.h"

#include <dlfcn.h>
#include <err.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define STATIC_TLS "glibc.rtld.optional_static_tls=65536"

static const struct peer {
    const char *name, *library, *package, *allocate, *release, *resize;
} peers[BENCH_PEERS] = {
    {"tcmalloc", "libtcmalloc_minimal.so.4", "libtcmalloc-minimal4", "tc_malloc", "tc_free",
     "tc_realloc"},
    {"mimalloc", "libmimalloc.so", "libmimalloc-dev", "mi_malloc", "mi_free", "mi_realloc"},
    {"jemalloc", "libjemalloc.so.2", "libjemalloc2", "malloc", "free", "realloc"},
    {"glibc", "libc.so.6", "libc6", "malloc", "free", "realloc"},
};

void bench_make_room_for_peers(char **argv)
{
    const char *const old = getenv("GLIBC_TUNABLES");
    if (old != NULL && strstr(old, STATIC_TLS) != NULL)
        return;
    char *tunables;
    if (asprintf(&tunables, STATIC_TLS "%s%s", old ? ":" : "", old ? old : "") >= 0 &&
        setenv("GLIBC_TUNABLES", tunables, 1) == 0)
        execv("/proc/self/exe", argv);
    err(1, "cannot restart with GLIBC_TUNABLES set");
}

/* dlsym also searches a library's dependencies, so it could quietly give glibc's function. */
static void *find(const struct peer *peer, void *library, const char *name)
{
    void *const function = dlsym(library, name);
    Dl_info owner;
    if (function == NULL || dladdr(function, &owner) == 0 ||
        strstr(owner.dli_fname, peer->library) == NULL)
        errx(1, "%s does not define %s", peer->library, name);
    return function;
}

static struct bench_allocator load_peer(unsigned index)
{
    const struct peer *const peer = &peers[index];
    void *const library = dlopen(peer->library, RTLD_NOW | RTLD_LOCAL);
    if (library == NULL)
        errx(1, "%s; install the package %s", dlerror(), peer->package);
    if (dlsym(RTLD_DEFAULT, "malloc") != dlsym(dlopen("libc.so.6", RTLD_NOW), "malloc"))
        errx(1, "another allocator has replaced glibc's malloc; unset LD_PRELOAD");
    return (struct bench_allocator){
        .name = peer->name,
        .allocate = (bench_allocate *)find(peer, library, peer->allocate),
        .release = (bench_release *)find(peer, library, peer->release),
        .resize = (bench_resize *)find(peer, library, peer->resize),
    };
}

struct bench_allocator bench_contender(unsigned index)
{
    return index == BENCH_PEERS ? bench_kmalloc : load_peer(index);
}

struct bench_player bench_unit(unsigned cpus)
{
    static struct bench_workload unit;
    unit = bench_page_workloads[0];
    unit.smallest = unit.largest = 64;
    return (struct bench_player){.allocator = load_peer(0), .workload = &unit, .cpus = cpus};
}

void bench_each_afresh(const char *label, void (*measure)(const char *, unsigned, const void *),
                       const void *arg)
{
    for (unsigned contender = 0; contender <= BENCH_PEERS; contender++) {
        fflush(stdout);
        const pid_t child = fork();
        if (child == 0) {
            prctl(PR_SET_PDEATHSIG, SIGKILL); /* or it would outlive a time limit */
            measure(label, contender, arg);
            exit(0);
        }
        int status;
        if (child < 0 || waitpid(child, &status, 0) < 0 || status != 0)
            errx(1, "%s: the measurement failed", label);
    }
}
