/* The pairs of fences that the gate runs on. Each schedule picks one. */
#ifndef TESTS_WEAK_FENCES_H
#define TESTS_WEAK_FENCES_H

struct fences {
    const char *story;
    void (*light)(void);
    void (*heavy)(void);
};

extern const struct fences default_fences, host_fences;
extern const struct fences *weak_fences;

#endif
