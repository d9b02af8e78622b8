/*
 * One thread for each CPU but the first, asleep until it is handed a job. Each direction has its
 * own semaphore. A mutex would also order CPU 0's part of a job before that of a thread which wakes
 * late, and so hide their races from ThreadSanitizer.
 */
#include "host-sim/lib/sim_private.h"

#include <pthread.h>
#include <semaphore.h>

struct worker {
    pthread_t thread;
    struct hartwood_cpu_area *area;
    sem_t started, finished;
    sim_job *job; /* written before `started`; NULL ends the thread */
    void *arg;
    bool busy; /* CPU 0 only: it has yet to wait for `finished` */
};

static struct worker workers[HARTWOOD_MAX_CPUS];
static unsigned worker_end; /* workers 1 to worker_end - 1 are running */

static void await(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0) { /* a signal interrupted it */
    }
}

static void *work(void *self)
{
    struct worker *const worker = self;
    sim_become(worker->area);
    for (await(&worker->started); worker->job != NULL; await(&worker->started)) {
        worker->job((unsigned)(worker - workers), worker->arg);
        sem_post(&worker->finished);
    }
    return NULL;
}

void sim_wait_for(unsigned cpu)
{
    if (workers[cpu].busy)
        await(&workers[cpu].finished);
    workers[cpu].busy = false;
}

void sim_start_on(unsigned cpu, sim_job *job, void *arg)
{
    sim_wait_for(cpu);
    workers[cpu].job = job;
    workers[cpu].arg = arg;
    workers[cpu].busy = true;
    sem_post(&workers[cpu].started);
}

int sim_threads_start(struct hartwood_cpu_area *areas, unsigned count)
{
    for (worker_end = 1; worker_end < count; worker_end++) {
        struct worker *const worker = &workers[worker_end];
        *worker = (struct worker){.area = &areas[worker_end]};
        sem_init(&worker->started, 0, 0);
        sem_init(&worker->finished, 0, 0);
        const int error = pthread_create(&worker->thread, NULL, work, worker);
        if (error != 0)
            return error;
    }
    return 0;
}

void sim_threads_stop(void)
{
    for (; worker_end > 1; worker_end--) {
        struct worker *const worker = &workers[worker_end - 1];
        sim_start_on(worker_end - 1, NULL, NULL);
        pthread_join(worker->thread, NULL);
        sem_destroy(&worker->started);
        sem_destroy(&worker->finished);
    }
}
