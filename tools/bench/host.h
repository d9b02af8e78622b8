/* hartwood-bench: the measurements that run on the host. */
#ifndef TOOLS_BENCH_HOST_H
#define TOOLS_BENCH_HOST_H

#include "sync/print.h"
#include "tools/bench/contest.h"

#include <hartwood/setup.h>

#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

#define BENCH_PEERS 4

#define BENCH_HUGE_PAGES 512 /* in 2 MiB */

/* Each prints the samples of one table. */
void bench_objects(void);
void bench_page_times(void);
void bench_calls(void);
void bench_pressure(void);
void bench_growth(void);
void bench_locks(void);
void bench_memory(void);
void bench_touched(void);
void bench_metadata(void);
void bench_start_up(void);
void bench_fragmentation(void);
void bench_compaction(void);
void bench_full(void);
void bench_trim(void);

/* Rows of bench_growth. */
void bench_aligned_search(const char *label, enum mm_policy_id policy, size_t holes);
void bench_zone_search(const char *label, size_t slab_pages);

/* From the command line. */
extern unsigned bench_rounds;
extern const char *bench_trace_folder;

/* Objects as programs use them. The list ends with a NULL name, and starts with `lifetimes`. */
extern const struct bench_workload bench_program_workloads[];

struct trace;

/* Reads the file NAME.txt.xz of bench_trace_folder. */
void bench_read_trace(struct trace *trace, const char *name);

/*
 * The calls for objects or for pages in such a file. Each CPU makes all of them in each step, and
 * then frees what the trace left live. One is loaded at a time.
 */
const struct bench_workload *bench_load_trace(const char *name, bool pages);

/* Formats a row's label, and returns whether the command line selects that row. */
SYNC_PRINTF(2) bool bench_row(char label[BENCH_LABEL_SIZE], const char *format, ...);

/* bench_contest among the players that the command line selects. */
void bench_compare(const char *label, struct bench_player *players, size_t count, unsigned rounds);

/*
 * Starts a machine with its CPUs pinned to the host's cores in turn; the second gives it one zone.
 * Stopping checks that every page came back.
 */
void bench_start_machine(size_t bytes, unsigned cpus, const char *options);
void bench_start_policy(size_t bytes, unsigned cpus, enum mm_policy_id policy, const char *options);
void bench_stop_machine(void);

/* The processor time of the calling thread, for stretches too long to escape the host's other work.
 */
uint64_t bench_busy_nanoseconds(void);

/*
 * The peers tcmalloc, mimalloc, jemalloc and glibc, and at BENCH_PEERS Hartwood's objects. Exits
 * with the package's name if a peer is missing.
 */
struct bench_allocator bench_contender(unsigned index);

/* Calls `measure` in a process of its own for each contender, so that its heap starts empty. */
void bench_each_afresh(const char *label, void (*measure)(const char *, unsigned, const void *),
                       const void *arg);

/* Starts the program afresh unless the loader already has room for the peers' thread data. */
void bench_make_room_for_peers(char **argv);

/* tcmalloc's 64-byte malloc plus free, the unit of the page times. */
struct bench_player bench_unit(unsigned cpus);

/* The textbook's list walk behind one lock; a block is its first frame number. Stopping checks it.
 */
struct bench_allocator bench_textbook_start(enum mm_policy_id policy, size_t pages);
void bench_textbook_stop(void);

#endif
