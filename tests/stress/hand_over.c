/*
 * A queue is the slots of some worker. It has one sender, which counts in `sent`, and one receiver,
 * which counts in `received`. Each count is released after the slot is used, and acquired by the
 * other side.
 */
#include "tests/stress/hand_over.h"

#include "tests/stress/varied.h"

/* One turn of a wait, so that the crew still looks at the clock. */
static void relax_unless(struct worker *worker, bool has_work)
{
    if (has_work)
        worker->spins = 0;
    else
        sync_relax(worker->spins++);
}

static uint64_t queue_length(const struct worker *queue)
{
    return sync_load_acquire64(&queue->sent) - sync_load_acquire64(&queue->received);
}

static void queue_put(struct worker *queue, struct block block)
{
    const uint64_t sent = sync_load64(&queue->sent);
    queue->slots[sent % queue->slot_count] = block;
    sync_store_release64(&queue->sent, sent + 1);
}

static struct block queue_get(struct worker *queue)
{
    const uint64_t received = sync_load64(&queue->received);
    struct block *const slot = &queue->slots[received % queue->slot_count];
    const struct block block = *slot;
    *slot = (struct block){0};
    sync_store_release64(&queue->received, received + 1);
    return block;
}

/* The ring */

static bool send_to_next(struct worker *worker)
{
    /* What is on its way is reckoned at a page a block. */
    const size_t most = 1 + worker->bytes_allowed / MM_PAGE_SIZE / 2;
    if (queue_length(worker->next) >= min_size(worker->next->slot_count, most))
        return false;

    struct block block = take_varied(worker);
    const bool share =
        block.kind == BLOCK_PAGES && block.bytes == MM_PAGE_SIZE && worker_one_in(worker, 2);
    if (share) {
        block.kind = BLOCK_SHARED;
        mm_page_get(mm_address_to_page(block.start));
    }
    queue_put(worker->next, block);
    if (share)
        worker_free(worker, block); /* races with the receiver for the last reference */
    return true;
}

void step_hand_over(struct worker *worker)
{
    const bool received = queue_length(worker) != 0;
    if (received)
        worker_free(worker, queue_get(worker));
    relax_unless(worker, send_to_next(worker) || received);
}

/* Producers and consumers */

static uint64_t blocks_per_queue; /* constant while the workers run */

static bool has_room(const struct worker *queue)
{
    return queue_length(queue) < queue->slot_count && sync_load64(&queue->sent) < blocks_per_queue;
}

static bool has_blocks(const struct worker *queue)
{
    return queue_length(queue) != 0;
}

/* Takes the worker's queues in turn. NULL: this one is not ready. */
static struct worker *try_queue(struct worker *worker, bool (*is_ready)(const struct worker *))
{
    struct worker *const queue = worker->queue;
    if (queue != worker)
        worker->queue = queue->next_queue;
    const bool ready = is_ready(queue);
    relax_unless(worker, ready);
    return ready ? queue : NULL;
}

void produce(struct worker *worker, struct block (*take)(struct worker *))
{
    struct worker *const queue = try_queue(worker, has_room);
    if (queue != NULL)
        queue_put(queue, take(worker));
}

void consume(struct worker *worker)
{
    struct worker *const queue = try_queue(worker, has_blocks);
    if (queue == NULL)
        return;
    const struct block block = queue_get(queue);
    if (block.kind == BLOCK_NONE && worker->quota != CREW_NO_LIMIT)
        worker->quota--; /* the producer found no memory, so there is one free less to wait for */
    worker_free(worker, block);
}

/* Adds the slots of `queue` to the circle of queues that `partner` goes round. */
static void attach(struct worker *queue, struct worker *partner)
{
    queue->queue = queue;
    if (partner->queue == NULL) {
        partner->queue = queue->next_queue = queue;
        return;
    }
    queue->next_queue = partner->queue->next_queue;
    partner->queue->next_queue = queue;
    if (partner->quota != CREW_NO_LIMIT)
        partner->quota += blocks_per_queue;
}

/* Each worker of the more numerous kind brings a queue, and the others share those out. */
const char *hand_over_connect(struct crew *crew, worker_step *producer, worker_step *consumer)
{
    const unsigned producers = crew_count(crew, producer), consumers = crew_count(crew, consumer);
    if (producers == 0)
        return "a consumer needs a producer on another CPU, as in load=0:producer,1:consumer";
    if (consumers == 0)
        return "a producer needs a consumer on another CPU, as in load=0:producer,1:consumer";

    worker_step *const many = producers > consumers ? producer : consumer;
    worker_step *const few = many == producer ? consumer : producer;
    struct worker *queue = crew->workers[0], *partner = crew->workers[0];
    for (size_t left = max_size(producers, consumers); left != 0; left--) {
        queue = crew_next_with(queue, many);
        partner = crew_next_with(partner, few);
        blocks_per_queue = queue->quota;
        attach(queue, partner);
    }
    return NULL;
}
