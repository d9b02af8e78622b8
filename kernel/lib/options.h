/* The option words of the kernel command line, sim_config.args and hartwood-sim. */
#ifndef KERNEL_LIB_OPTIONS_H
#define KERNEL_LIB_OPTIONS_H

#include <hartwood/setup.h>

enum hartwood_program {
    HARTWOOD_RUN_TESTS,
    HARTWOOD_RUN_MONITOR,
    HARTWOOD_RUN_BENCH,
};

#define HARTWOOD_LOAD_BYTES 240

struct hartwood_span {
    uint64_t least, most;
};

/* All zeros means that no option was given. */
struct hartwood_options {
    struct mm_zone_share zones[MM_MAX_ZONES_PER_NODE]; /* zones= */
    unsigned zone_count;
    bool no_page_caches; /* pcp=off */
    char test[128];      /* test= */
    bool has_seed;       /* seed= */
    uint64_t seed;
    unsigned seconds; /* seconds= */
    uint64_t mem;     /* mem=, in bytes */
    char crash[32];   /* crash=: a fault to commit on purpose */

    /* A load, which runs in place of the tests */
    char load[HARTWOOD_LOAD_BYTES];    /* load=, which tests/stress/plan.c reads */
    struct hartwood_span bytes, pages; /* bytes=, pages= */
    unsigned live;                     /* live= */
    uint64_t calls;                    /* calls= */
    unsigned cores;                    /* cores=: how many CPUs can really run at once */

    /* The kernel only */
    enum hartwood_program program;   /* run=tests, monitor or bench */
    uint64_t probe_start, probe_end; /* probe=START-END: where to look for undescribed RAM */

    /* The host only */
    unsigned cpus;  /* cpus= */
    unsigned nodes; /* nodes=: memory and CPUs are dealt evenly over this many NUMA nodes */
};

static inline bool hartwood_asks_for_load(const struct hartwood_options *options)
{
    return options->load[0] != '\0' || options->bytes.most != 0 || options->pages.most != 0 ||
           options->live != 0 || options->calls != 0;
}

enum hartwood_options_place {
    HARTWOOD_IN_KERNEL, /* an unknown option prints a warning */
    HARTWOOD_ON_HOST,   /* an unknown option is an error */
};

/*
 * Applies the words of `text` to `options`; a later word overrides an earlier one. On a bad word,
 * returns false with `options` unchanged and a sentence in `error` that names the option and what
 * it accepts; 256 bytes hold any such sentence.
 */
bool hartwood_parse_options(struct hartwood_options *options, const char *text,
                            enum hartwood_options_place place, char *error, size_t error_size);

/* Each reads the whole of `text`. False, with nothing stored, if it is malformed or overflows. */
bool hartwood_parse_number(const char *text, uint64_t *number); /* 42 or 0x2a */
bool hartwood_parse_size(const char *text, uint64_t *bytes);    /* also 128M, 128MiB, 1.5g */
bool hartwood_parse_policy(const char *text, enum mm_policy_id *policy); /* best-fit, BEST_FIT */

struct hartwood_policy_names {
    char text[128]; /* "buddy, first-fit and ..." */
};

struct hartwood_policy_names hartwood_policy_names(void);

/* Whether `text` is the lower-case `word`, in either case and with '_' or '-'. */
bool hartwood_spells(const char *text, const char *word);

#endif
