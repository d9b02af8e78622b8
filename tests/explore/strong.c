/* Sequentially consistent memory, in which there is nothing to keep track of. */
#include "tests/explore/cpus.h"
#include "tests/explore/memory.h"

#include <hartwood/port.h>

const bool memory_is_weak = false;

bool strong_cpus_run;

void memory_begin(struct memory_span contested)
{
    (void)contested;
    strong_cpus_run = true;
}

void memory_end(void)
{
    strong_cpus_run = false;
}

void memory_read(const void *start, size_t bytes)
{
    (void)start, (void)bytes;
}

void memory_write(const void *start, size_t bytes)
{
    (void)start, (void)bytes;
}

void memory_send(unsigned channel)
{
    (void)channel;
}

void memory_receive(unsigned channel)
{
    (void)channel;
}

void strong_before_atomic(const void *word, size_t size)
{
    cpus_step(word, size, __builtin_return_address(0));
}

void hartwood_port_relax(unsigned long spins)
{
    (void)spins;
    cpus_wait();
}
