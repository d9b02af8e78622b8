/* What a trap means: a tick, a call from another hart, or a fault to explain. */
#include "arch/riscv/cpu.h"
#include "kernel/base/halt.h"
#include "kernel/base/park.h"
#include "kernel/base/stacks.h"
#include "kernel/smp/timer.h"
#include "kernel/vm/move.h"
#include "kernel/vm/vm.h"

static const char *name_of(uint64_t cause)
{
    static const char *const names[] = {
        [0] = "misaligned fetch",
        [1] = "fetch access fault",
        [2] = "illegal instruction",
        [3] = "breakpoint",
        [4] = "misaligned load",
        [5] = "load access fault",
        [6] = "misaligned store",
        [7] = "store access fault",
        [CAUSE_FETCH_PAGE_FAULT] = "fetch page fault",
        [CAUSE_LOAD_PAGE_FAULT] = "load page fault",
        [CAUSE_STORE_PAGE_FAULT] = "store page fault",
    };
    return cause < SYNC_COUNT_OF(names) && names[cause] != NULL ? names[cause] : "unexpected trap";
}

static bool is_data_page_fault(const struct trap_frame *frame)
{
    return frame->cause == CAUSE_LOAD_PAGE_FAULT || frame->cause == CAUSE_STORE_PAGE_FAULT;
}

static const char *explain(const struct trap_frame *frame)
{
    if (frame->cause != CAUSE_FETCH_PAGE_FAULT && !is_data_page_fault(frame))
        return "";
    if (stacks_is_own_guard(frame->address))
        return ": stack overflow";
    if (frame->address < PAGE_SIZE)
        return ": null pointer";
    struct sv39_mapping mapping;
    if (!vm_lookup_unlocked(frame->address, &mapping))
        return ": nothing is mapped there";
    if (frame->cause == CAUSE_FETCH_PAGE_FAULT)
        return ": jump into data";
    if (frame->cause == CAUSE_LOAD_PAGE_FAULT || mapping.access == SV39_READ_WRITE)
        return ": the mapping has changed since";
    const bool is_text = mapping.physical >= image_to_physical(image_start) &&
                         mapping.physical < image_to_physical(text_end);
    return is_text ? ": write to kernel text" : ": write to read-only memory";
}

void kernel_trap(struct trap_frame *frame)
{
    if (frame->cause == CAUSE_TIMER) {
        park_if_asked(frame);
        timer_tick();
    } else if (frame->cause == CAUSE_IPI) {
        /* An IPI only says "look again". Clear it first, so that the next one is not lost. */
        CSR_CLEAR(sip, INTERRUPT_IPI);
        riscv_fence();
        park_if_asked(frame);
        timer_follow_tick_job();
    } else if (is_data_page_fault(frame) && vm_wait_for_move(frame->address)) {
        return;
    } else if (!riscv_recover(frame)) {
        char message[160];
        sync_format(message, sizeof(message), "%s (cause 0x%lx) at address 0x%lx%s",
                    name_of(frame->cause), frame->cause, frame->address, explain(frame));
        halt_for_trap(frame, message);
    }
}
