#include "kernel/base/cpus.h"

#include "arch/riscv/sbi.h"
#include "sync/print.h"

struct hartwood_cpu_area kernel_cpu_areas[HARTWOOD_MAX_CPUS];

static unsigned cpu_count = 1; /* written before the other harts start */
static struct sync_u64 online_cpus = {1};

unsigned cpus_add(uint64_t hart_id)
{
    riscv_launches[cpu_count].hart_id = hart_id;
    return cpu_count++;
}

unsigned cpus_count(void)
{
    return cpu_count;
}

void cpus_set_boot_hart(uint64_t hart_id)
{
    riscv_launches[0].hart_id = hart_id;
}

uint64_t hartwood_cpu_hart_id(unsigned cpu)
{
    return riscv_launches[cpu].hart_id;
}

uint64_t cpus_online(void)
{
    return sync_load64(&online_cpus);
}

bool hartwood_cpu_is_online(unsigned cpu)
{
    return cpu < cpu_count && (cpus_online() & cpu_bit(cpu)) != 0;
}

void cpus_set_online(bool online)
{
    if (online)
        sync_fetch_or64(&online_cpus, cpu_bit(this_cpu()));
    else
        sync_fetch_and64(&online_cpus, ~cpu_bit(this_cpu()));
}

static long call_for_others(long (*call)(const uint64_t *hart_ids, size_t count), uint64_t cpus)
{
    uint64_t ids[HARTWOOD_MAX_CPUS];
    size_t count = 0;
    for (unsigned cpu = 0; cpu < cpu_count; cpu++) {
        if ((cpus & cpu_bit(cpu)) != 0 && cpu != this_cpu())
            ids[count++] = hartwood_cpu_hart_id(cpu);
    }
    return count == 0 ? 0 : call(ids, count);
}

/* Should it fail, the harts still wake at their next tick. */
void cpus_interrupt(uint64_t cpus)
{
    call_for_others(sbi_send_ipi, cpus);
}

void cpus_flush_tlbs(uint64_t cpus)
{
    const long error = call_for_others(sbi_flush_tlbs, cpus);
    if (error != 0)
        sync_panic("the firmware refused a TLB shootdown: %s", sbi_error_text(error));
}
