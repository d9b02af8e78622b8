/*
 * A trace is a window. A free of something allocated before it is counted and dropped. An address
 * that is allocated while it is live was freed unseen, so the old allocation is freed first.
 *
 * When Linux compacts memory, it traces the free of a page's old frame but no allocation of the new
 * one. So a block that kcompactd frees stays live, until a free of its size matches nothing else.
 */
#include "host-sim/replay/match.h"

#include "host-sim/replay/console.h"
#include "sync/base.h"

#include <hartwood/mm.h>

#include <stdlib.h>
#include <string.h>

static void emit(struct matcher *matcher, struct step step)
{
    step.cpu = matcher->cpu;
    step.mobility = matcher->mobility;
    step.begins_event = !matcher->event_has_step;
    matcher->event_has_step = true;
    spool_write(matcher->trace->steps, &step);
}

/* Slots */

static uint32_t take_slot(struct matcher *matcher, struct allocation allocation)
{
    uint32_t slot = matcher->first_unused - 1;
    if (matcher->first_unused != 0) {
        matcher->first_unused = matcher->slots[slot].next_unused;
    } else {
        slot = matcher->trace->slots++;
        if (slot == UINT32_MAX)
            replay_fail("the trace keeps more than 2^32 allocations live");
        if (slot == matcher->slot_capacity) {
            matcher->slot_capacity = 2 * matcher->slot_capacity + 1024;
            matcher->slots =
                replay_resize(matcher->slots, matcher->slot_capacity, sizeof(allocation));
        }
    }
    matcher->slots[slot] = allocation;
    return slot;
}

static void release_slot(struct matcher *matcher, uint32_t slot)
{
    matcher->slots[slot].next_unused = matcher->first_unused;
    matcher->first_unused = slot + 1;
}

/* Pages */

static void free_run(struct matcher *matcher, struct step run)
{
    if (run.size == 0)
        return;
    emit(matcher, run);
    matcher->demand -= (uint64_t)run.size * MM_PAGE_SIZE;
    matcher->slots[run.slot].size -= run.size;
    if (matcher->slots[run.slot].size == 0)
        release_slot(matcher, run.slot);
}

/* Frees those of the frames that are live, a step for each run. False if none was. */
static bool free_pages(struct matcher *matcher, uint64_t first_pfn, uint32_t count)
{
    struct step run = {.kind = STEP_FREE_PAGES};
    for (uint64_t pfn = first_pfn; pfn < first_pfn + count; pfn++) {
        struct live_entry page;
        if (!live_take(&matcher->pages, pfn, &page))
            continue;
        if (run.size == 0 || page.slot != run.slot || page.offset != run.offset + run.size) {
            free_run(matcher, run);
            run = (struct step){.kind = STEP_FREE_PAGES, .slot = page.slot, .offset = page.offset};
        }
        run.size++;
    }
    free_run(matcher, run);
    return run.size != 0;
}

static void alloc_pages(struct matcher *matcher, const struct trace_line *line)
{
    const uint32_t slot = take_slot(matcher, (struct allocation){.size = line->size});
    for (uint32_t offset = 0; offset < line->size; offset++)
        live_add(&matcher->pages, (struct live_entry){line->address + offset, slot, offset});
    matcher->demand += (uint64_t)line->size * MM_PAGE_SIZE;
    matcher->trace->page_allocations[line->mobility]++;
    emit(matcher, (struct step){.kind = STEP_ALLOC_PAGES, .slot = slot, .size = line->size});
}

static uint64_t moved_key(unsigned order, uint64_t place_in_queue)
{
    return (place_in_queue + 1) * (TRACE_MAX_ORDER + 1) + order;
}

/* False, with nothing changed, unless the frames are one live piece of one allocation. */
static bool keep_moved(struct matcher *matcher, const struct trace_line *line)
{
    const struct live_entry *const found = live_find(&matcher->pages, line->address);
    if (found == NULL)
        return false;
    struct live_entry first = *found, taken;
    for (uint32_t i = 1; i < line->size; i++) {
        const struct live_entry *const page = live_find(&matcher->pages, line->address + i);
        if (page == NULL || page->slot != first.slot)
            return false;
    }
    for (uint32_t i = 0; i < line->size; i++)
        live_take(&matcher->pages, line->address + i, &taken);
    const unsigned order = floor_log2(line->size);
    first.address = moved_key(order, matcher->moved_in[order]++);
    live_add(&matcher->moved, first);
    matcher->trace->moved_pages += line->size;
    return true;
}

/* The trace cannot tell which block went where, so the one that moved first goes first. */
static bool free_moved(struct matcher *matcher, unsigned order)
{
    struct live_entry first;
    if (!live_take(&matcher->moved, moved_key(order, matcher->moved_out[order]), &first))
        return false;
    matcher->moved_out[order]++;
    free_run(matcher, (struct step){.kind = STEP_FREE_PAGES,
                                    .slot = first.slot,
                                    .offset = first.offset,
                                    .size = 1U << order});
    return true;
}

static uint64_t moved_and_live(const struct trace *trace)
{
    return trace->moved_pages - trace->moved_pages_freed;
}

/* False if the event concerns nothing that the trace allocated. */
static bool match_page_free(struct matcher *matcher, const struct trace_line *line)
{
    /* Its other frees are of frames that it did not use, or of pages that it moves once more. */
    if (line->is_by_compactor)
        return keep_moved(matcher, line) || free_pages(matcher, line->address, line->size);
    if (free_pages(matcher, line->address, line->size))
        return true;
    if (!free_moved(matcher, floor_log2(line->size)))
        return false;
    matcher->trace->moved_pages_freed += line->size;
    return true;
}

static void emit_placement(struct matcher *matcher, enum step_kind kind,
                           const struct trace_line *line)
{
    emit(matcher, (struct step){.kind = (uint8_t)kind, .pfn = line->address, .size = line->size});
}

/* Objects */

/* One cache for each name and size. Where the kernel prints no name, one for each size. */
static uint32_t cache_of(struct matcher *matcher, const struct trace_line *line)
{
    struct trace *const trace = matcher->trace;
    if (line->event != TRACE_CACHE_ALLOC || line->size > MM_CACHE_OBJECT_MAX)
        return NO_CACHE;

    uint64_t hash = 0xcbf29ce484222325; /* FNV-1a; a collision would only merge two caches */
    for (size_t i = 0; i < line->name_length; i++)
        hash = (hash ^ (unsigned char)line->name[i]) * 0x100000001b3;
    struct live_entry entry = {.address = hash << 16 | line->size, .slot = trace->cache_count};
    if (!live_take(&matcher->cache_indexes, entry.address, &entry)) {
        if (trace->cache_count == TRACE_MAX_CACHES) {
            matcher->caches_overflowed = true;
            return NO_CACHE;
        }
        struct trace_cache *const cache = &trace->caches[trace->cache_count++];
        cache->object_size = line->size;
        if (line->name_length != 0)
            replay_printable(cache->name, sizeof(cache->name), line->name, line->name_length);
        else
            snprintf(cache->name, sizeof(cache->name), "size-%u", line->size);
    }
    live_add(&matcher->cache_indexes, entry);
    return entry.slot;
}

static uint64_t demand_of(struct allocation object)
{
    const bool takes_pages = object.cache == NO_CACHE && object.size > MM_PAGE_SIZE;
    return align_up(object.size, takes_pages ? MM_PAGE_SIZE : 16);
}

static void emit_object(struct matcher *matcher, enum step_kind kind, uint32_t slot)
{
    const struct allocation object = matcher->slots[slot];
    emit(matcher,
         (struct step){
             .kind = (uint8_t)kind, .slot = slot, .size = object.size, .cache = object.cache});
}

/* The object goes back where it came from, since Linux lets kfree free a cache's object. */
static void free_slot(struct matcher *matcher, uint32_t slot)
{
    const struct allocation object = matcher->slots[slot];
    emit_object(matcher, STEP_FREE_OBJECT, slot);
    matcher->demand -= demand_of(object);
    if (object.cache != NO_CACHE)
        matcher->trace->caches[object.cache].live--;
    release_slot(matcher, slot);
}

static bool free_object(struct matcher *matcher, uint64_t address)
{
    struct live_entry entry;
    if (!live_take(&matcher->objects, address, &entry))
        return false;
    free_slot(matcher, entry.slot);
    return true;
}

static void alloc_object(struct matcher *matcher, const struct trace_line *line)
{
    const struct allocation object = {.size = line->size, .cache = cache_of(matcher, line)};
    const uint32_t slot = take_slot(matcher, object);
    live_add(&matcher->objects, (struct live_entry){.address = line->address, .slot = slot});
    matcher->demand += demand_of(object);
    emit_object(matcher, STEP_ALLOC_OBJECT, slot);
    if (object.cache != NO_CACHE) {
        struct trace_cache *const cache = &matcher->trace->caches[object.cache];
        cache->allocations++;
        if (++cache->live > cache->peak_live)
            cache->peak_live = cache->live;
    }
}

/* Events */

/* Simulated CPUs are dealt out in order of appearance, and shared once there are no more. */
static uint8_t simulated_cpu(struct matcher *matcher, unsigned recorded)
{
    struct trace *const trace = matcher->trace;
    if (matcher->cpu_of[recorded] == 0) {
        matcher->cpu_of[recorded] = (uint8_t)(matcher->recorded_cpus++ % HARTWOOD_MAX_CPUS + 1);
        if (trace->cpus < HARTWOOD_MAX_CPUS)
            trace->recorded_cpus[trace->cpus++] = recorded;
    }
    return (uint8_t)(matcher->cpu_of[recorded] - 1);
}

static void match_event(struct matcher *matcher, const struct trace_line *line)
{
    struct trace *const trace = matcher->trace;
    trace->events++;
    trace->events_by_kind[line->event]++;
    matcher->cpu = simulated_cpu(matcher, line->cpu);
    matcher->mobility = (uint8_t)line->mobility;
    matcher->event_has_step = false;

    if (line->address == 0) {
        trace->null_events++;
    } else if (line->event == TRACE_PAGE_ALLOC) {
        trace->missed_frees += free_pages(matcher, line->address, line->size);
        alloc_pages(matcher, line);
        emit_placement(matcher, STEP_LINUX_ALLOC, line);
    } else if (line->event == TRACE_PAGE_FREE) {
        const uint64_t moved = moved_and_live(trace);
        trace->unmatched_frees += !match_page_free(matcher, line);
        emit_placement(matcher, STEP_LINUX_FREE, line);
        if (moved_and_live(trace) != moved)
            emit(matcher,
                 (struct step){.kind = STEP_LINUX_MOVED, .size = (uint32_t)moved_and_live(trace)});
    } else if (line->event == TRACE_KMALLOC || line->event == TRACE_CACHE_ALLOC) {
        trace->missed_frees += free_object(matcher, line->address);
        alloc_object(matcher, line);
    } else {
        trace->unmatched_frees += !free_object(matcher, line->address);
    }

    if (!matcher->event_has_step)
        emit(matcher, (struct step){.kind = STEP_NOTHING});
    if (matcher->demand > trace->peak_demand)
        trace->peak_demand = matcher->demand;
}

void match_line(struct matcher *matcher, enum trace_line_kind kind, const struct trace_line *line)
{
    struct trace *const trace = matcher->trace;
    if (kind == TRACE_LINE_EVENT) {
        match_event(matcher, line);
    } else if (trace->marker_count == TRACE_MAX_MARKERS) {
        trace->markers_left_out++;
    } else {
        struct trace_marker *const marker = &trace->markers[trace->marker_count++];
        marker->events = trace->events;
        replay_printable(marker->text, sizeof(marker->text), line->name, line->name_length);
    }
}

void match_finish(struct matcher *matcher)
{
    if (matcher->recorded_cpus > HARTWOOD_MAX_CPUS)
        replay_warn("the trace has %u CPUs; they share the %u that can be simulated",
                    matcher->recorded_cpus, HARTWOOD_MAX_CPUS);
    if (matcher->caches_overflowed)
        replay_warn("the trace has over %u caches; the others' objects go to kmalloc",
                    TRACE_MAX_CACHES);

    matcher->trace->live_pages = matcher->pages.count + moved_and_live(matcher->trace);
    matcher->trace->live_objects = matcher->objects.count;
    emit(matcher, (struct step){.kind = STEP_END_OF_TRACE});
    for (size_t i = 0; i < matcher->pages.capacity; i++) {
        const struct live_entry page = matcher->pages.entries[i];
        if (page.address != 0)
            free_run(matcher, (struct step){.kind = STEP_FREE_PAGES,
                                            .slot = page.slot,
                                            .offset = page.offset,
                                            .size = 1});
    }
    for (unsigned order = 0; order <= TRACE_MAX_ORDER; order++)
        while (free_moved(matcher, order))
            continue;
    for (size_t i = 0; i < matcher->objects.capacity; i++)
        if (matcher->objects.entries[i].address != 0)
            free_slot(matcher, matcher->objects.entries[i].slot);

    free(matcher->pages.entries);
    free(matcher->moved.entries);
    free(matcher->objects.entries);
    free(matcher->cache_indexes.entries);
    free(matcher->slots);
}
