#include "kernel/runners.h"

#include "kernel/base/halt.h"

extern const struct kernel_runner runners_start[], runners_end[];

hartwood_runner *kernel_runner(enum kernel_role role)
{
    for (const struct kernel_runner *runner = runners_start; runner < runners_end; runner++) {
        if (runner->role == role)
            return runner->run;
    }
    halt_with_error("this kernel was linked without the tests or benchmarks that were asked for");
}

uint64_t kernel_bytes_to_set_aside(const struct hartwood_options *options)
{
    uint64_t bytes = 0;
    for (const struct kernel_runner *runner = runners_start; runner < runners_end; runner++)
        bytes += runner->bytes_aside != NULL ? runner->bytes_aside(options) : 0;
    return bytes;
}
