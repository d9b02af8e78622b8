/*
 * Relacy's threads, atomics and variables, without its fibers and its scheduler: the explorer runs
 * the CPUs. Relacy replaces operator new, so nothing here uses the heap.
 */
#include "tests/weak/model.h"

extern "C" {
#include "tests/explore/schedule.h"
}

#include <relacy/atomic.hpp>
#include <relacy/context.hpp>
#include <relacy/context_base_impl.hpp>
#include <relacy/stdlib/condition_variable.hpp>
#include <relacy/stdlib/event.hpp>
#include <relacy/stdlib/mutex.hpp>
#include <relacy/stdlib/semaphore.hpp>
#include <relacy/var.hpp>

struct model_word {
    rl::atomic_data_impl<MODEL_CPUS> stores;
    uint64_t values[rl::atomic_history_size]; /* by the index that Relacy gives each store */
    unsigned latest;
};

namespace
{

/* Relacy asks its context whether a load goes one store further back. 0 means no. */
struct ask_the_schedule : rl::random_scheduler<MODEL_CPUS> {
    using rl::random_scheduler<MODEL_CPUS>::random_scheduler;

    static unsigned rand(unsigned options, rl::sched_type)
    {
        return schedule_preempt(options);
    }
};

struct no_test : rl::test_suite<no_test, MODEL_CPUS> {
    void thread(unsigned)
    {
    }
};

[[noreturn]] void out_of_room()
{
    fputs("hartwood-weak: the scenario touches more memory than the model has room for\n", stderr);
    _exit(2);
}

/*
 * Aligned bytes that have only been used together: 8 at first. A smaller access splits them into
 * halves, which start with the same past.
 */
struct cell {
    rl::var_data_impl<MODEL_CPUS> plain;
    const void *write_site;
    const void *read_sites[MODEL_CPUS];
    /* Atomic operations do not race with each other, so they count as reads above. */
    rl::timestamp_t atomic_stores[MODEL_CPUS];
    model_word *word; /* NULL unless these very bytes were last used as an atomic word */
    cell *halves[2];
};

/* Storage that is handed out in order, and taken back all at once. */
template <typename T, size_t capacity> class arena
{
    alignas(T) unsigned char storage[capacity][sizeof(T)];
    size_t used;

  public:
    void *take()
    {
        if (used == capacity)
            out_of_room();
        return storage[used++];
    }

    void clear()
    {
        used = 0;
    }
};

constexpr size_t CELL_BYTES = 8;
constexpr unsigned TABLE_BITS = 17;
constexpr size_t TABLE_SIZE = size_t{1} << TABLE_BITS;

arena<rl::thread_info<MODEL_CPUS>, MODEL_CPUS> thread_arena;
arena<cell, TABLE_SIZE / 2> cell_arena;
arena<model_word, TABLE_SIZE / 16> word_arena;
rl::thread_info<MODEL_CPUS> *threads[MODEL_CPUS];
rl::timestamp_t fence_order[MODEL_CPUS];

/* Open addressing. An entry of an earlier generation is empty. */
struct entry {
    uintptr_t address;
    uint64_t generation;
    cell *contents;
} table[TABLE_SIZE];
uint64_t generation;

cell &cell_at(uintptr_t address)
{
    for (size_t slot = address / CELL_BYTES * 0x9e3779b97f4a7c15U >> (64 - TABLE_BITS);; slot++) {
        entry &found = table[slot % TABLE_SIZE];
        if (found.generation != generation)
            found = {address, generation, new (cell_arena.take()) cell()};
        if (found.address == address)
            return *found.contents;
    }
}

enum class use {
    read,
    write,
    atomic_load,
    atomic_store,
};

/* Relacy has said that there is a race. This finds the other party. */
model_race culprit(const cell &bytes, const rl::thread_info<MODEL_CPUS> &self)
{
    for (unsigned cpu = 0; cpu < MODEL_CPUS; cpu++) {
        if (self.acq_rel_order_[cpu] < bytes.plain.store_acq_rel_timestamp_[cpu])
            return {bytes.write_site, cpu, true};
    }
    unsigned cpu = 0;
    while (self.acq_rel_order_[cpu] >= bytes.plain.load_acq_rel_timestamp_[cpu])
        cpu++;
    return {bytes.read_sites[cpu], cpu, self.acq_rel_order_[cpu] < bytes.atomic_stores[cpu]};
}

model_race record(cell &bytes, const model_access &access, use how)
{
    rl::thread_info<MODEL_CPUS> &self = *threads[access.cpu];
    if (!(how == use::write ? bytes.plain.store(self) : bytes.plain.load(self)))
        return culprit(bytes, self);
    (how == use::write ? bytes.write_site : bytes.read_sites[access.cpu]) = access.site;
    if (how == use::atomic_store)
        bytes.atomic_stores[access.cpu] = self.own_acq_rel_order_;
    for (unsigned cpu = 0; how == use::read && cpu < MODEL_CPUS; cpu++) {
        if (self.acq_rel_order_[cpu] < bytes.atomic_stores[cpu])
            return {bytes.read_sites[cpu], cpu, true};
    }
    return {};
}

/* `bytes` is [start, start + size). `exact` receives the cell that is the access, if one is. */
model_race visit(cell &bytes, uintptr_t start, size_t size, const model_access &access, use how,
                 cell **exact)
{
    const uintptr_t end = access.address + access.bytes;
    if (end <= start || start + size <= access.address)
        return {};
    if (start == access.address && size == access.bytes)
        *exact = &bytes;
    if (how == use::write || (how == use::atomic_store && *exact != &bytes))
        bytes.word = nullptr;
    if (bytes.halves[0] == nullptr) {
        if (access.address <= start && start + size <= end)
            return record(bytes, access, how);
        cell half = bytes;
        half.word = nullptr;
        for (cell *&place : bytes.halves)
            place = new (cell_arena.take()) cell(half);
    }
    const model_race low = visit(*bytes.halves[0], start, size / 2, access, how, exact);
    const model_race high = visit(*bytes.halves[1], start + size / 2, size / 2, access, how, exact);
    return low.site != nullptr ? low : high;
}

model_race visit_all(const model_access &access, use how, cell **exact)
{
    model_race first = {};
    for (uintptr_t start = access.address / CELL_BYTES * CELL_BYTES;
         start < access.address + access.bytes; start += CELL_BYTES) {
        const model_race race = visit(cell_at(start), start, CELL_BYTES, access, how, exact);
        first = first.site != nullptr ? first : race;
    }
    return first;
}

void remember(model_word *word, unsigned index, uint64_t value)
{
    word->latest = index;
    word->values[index] = value;
}

rl::thread_info_base &thread(unsigned cpu)
{
    return *threads[cpu];
}

} // namespace

void model_reset(void)
{
    static rl::test_params parameters;
    static ask_the_schedule::shared_context_t shared;
    using context = rl::context_impl<no_test, ask_the_schedule>;
    static arena<context, 1> context_arena;
    if (!rl::is_ctx())
        new (context_arena.take()) context(parameters, shared);

    generation++;
    cell_arena.clear();
    word_arena.clear();
    thread_arena.clear();
    for (int cpu = 0; cpu < MODEL_CPUS; cpu++) {
        threads[cpu] = new (thread_arena.take()) rl::thread_info<MODEL_CPUS>(cpu);
        threads[cpu]->iteration_begin();
        std::fill_n(threads[cpu]->acquire_fence_order_, MODEL_CPUS, 0);
        std::fill_n(threads[cpu]->release_fence_order_, MODEL_CPUS, 0);
        fence_order[cpu] = 0;
    }
}

model_race model_read(model_access access)
{
    cell *exact = nullptr;
    return visit_all(access, use::read, &exact);
}

model_race model_write(model_access access)
{
    cell *exact = nullptr;
    return visit_all(access, use::write, &exact);
}

model_race model_use_word(model_access access, bool stores, model_word **word)
{
    cell *exact = nullptr;
    const model_race race =
        visit_all(access, stores ? use::atomic_store : use::atomic_load, &exact);
    if (exact == nullptr) {
        fputs("hartwood-weak: an atomic word is not aligned\n", stderr);
        _exit(2);
    }
    uint64_t value = 0;
    memcpy(&value, reinterpret_cast<const void *>(access.address), access.bytes);
    if (exact->word == nullptr || exact->word->values[exact->word->latest] != value) {
        exact->word = new (word_arena.take()) model_word();
        const unsigned index = thread(access.cpu).atomic_init(&exact->word->stores);
        /* Relacy leaves this unset. It means that no CPU has loaded the value yet. */
        std::fill_n(exact->word->stores.history_[index].first_seen_order_, MODEL_CPUS, SIZE_MAX);
        remember(exact->word, index, value);
    }
    *word = exact->word;
    return race;
}

uint64_t model_load(unsigned cpu, model_word *word, int order, bool *is_old)
{
    rl::thread_info_base &self = thread(cpu);
    const unsigned index = order == __ATOMIC_RELAXED   ? self.atomic_load_relaxed(&word->stores)
                           : order == __ATOMIC_SEQ_CST ? self.atomic_load_seq_cst(&word->stores)
                                                       : self.atomic_load_acquire(&word->stores);
    *is_old = index != word->latest;
    return word->values[index];
}

void model_store(unsigned cpu, model_word *word, uint64_t value, int order)
{
    rl::thread_info_base &self = thread(cpu);
    const unsigned index = order == __ATOMIC_RELAXED   ? self.atomic_store_relaxed(&word->stores)
                           : order == __ATOMIC_SEQ_CST ? self.atomic_store_seq_cst(&word->stores)
                                                       : self.atomic_store_release(&word->stores);
    remember(word, index, value);
}

void model_update(unsigned cpu, model_word *word, uint64_t value, int order)
{
    rl::thread_info_base &self = thread(cpu);
    rl::atomic_data *const stores = &word->stores;
    bool unused;
    const unsigned index = order == __ATOMIC_RELAXED   ? self.atomic_rmw_relaxed(stores, unused)
                           : order == __ATOMIC_RELEASE ? self.atomic_rmw_release(stores, unused)
                           : order == __ATOMIC_ACQ_REL ? self.atomic_rmw_acq_rel(stores, unused)
                           : order == __ATOMIC_SEQ_CST ? self.atomic_rmw_seq_cst(stores, unused)
                                                       : self.atomic_rmw_acquire(stores, unused);
    remember(word, index, value);
}

void model_fail_update(unsigned cpu, model_word *word, int order)
{
    if (order == __ATOMIC_RELAXED)
        thread(cpu).atomic_load_relaxed_rmw(&word->stores);
    else
        thread(cpu).atomic_load_acquire_rmw(&word->stores);
}

void model_fence(unsigned cpu, int order)
{
    rl::thread_info<MODEL_CPUS> &self = *threads[cpu];
    if (order == __ATOMIC_SEQ_CST)
        self.atomic_thread_fence_seq_cst(fence_order);
    else if (order == __ATOMIC_ACQ_REL)
        self.atomic_thread_fence_acq_rel();
    else if (order == __ATOMIC_RELEASE)
        self.atomic_thread_fence_release();
    else if (order != __ATOMIC_RELAXED)
        self.atomic_thread_fence_acquire();
}

void model_yield(unsigned cpu)
{
    threads[cpu]->last_yield_ = threads[cpu]->own_acq_rel_order_;
}
