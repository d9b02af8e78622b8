/* hartwood-bench: the measurements that run on the host. */
#ifndef TESTS_BENCH_HOST_H
#define TESTS_BENCH_HOST_H

#include "sync/print.h"
#include "tests/bench/contest.h"

#include <hartwood/setup.h>

#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

#define BENCH_POLICIES 3
#define BENCH_PEERS    4

/* Each prints the samples of one table. */
void bench_objects(void);
void bench_page_times(void);
void bench_growth(void);
void bench_locks(void);
void bench_memory(void);
void bench_metadata(void);
void bench_start_up(void);
void bench_fragmentation(void);

/* From the command line. */
extern unsigned bench_rounds;

/* Formats a row's label, and returns whether the command line selects that row. */
SYNC_PRINTF(2) bool bench_row(char label[BENCH_LABEL_SIZE], const char *format, ...);

/* bench_contest among the players that the command line selects. */
void bench_compare(const char *label, struct bench_player *players, size_t count, unsigned rounds);

/*
 * Starts a machine with its CPUs pinned to the host's cores in turn. Stopping checks that every
 * page came back.
 */
void bench_start_machine(size_t bytes, unsigned cpus, const char *options);
void bench_stop_machine(void);

/* tcmalloc, mimalloc, jemalloc and glibc. Exits with the package's name if one is missing. */
struct bench_allocator bench_peer(unsigned index);

/* Starts the program afresh unless the loader already has room for the peers' thread data. */
void bench_make_room_for_peers(char **argv);

/* tcmalloc's 64-byte malloc plus free, the unit of the page times. */
struct bench_player bench_unit(unsigned cpus);

/* The textbook's list walk behind one lock; a block is its first frame number. Stopping checks it.
 */
struct bench_allocator bench_textbook_start(enum mm_policy_id policy, size_t pages);
void bench_textbook_stop(void);

#endif
