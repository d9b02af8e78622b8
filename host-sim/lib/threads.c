/* One thread for each CPU but the first, asleep until it is handed a job. */
#include "host-sim/lib/sim_private.h"

#include <pthread.h>

struct worker {
    pthread_t thread;
    struct hartwood_cpu_area *area;
    pthread_mutex_t mutex; /* guards the rest; one each, so that it orders no two other CPUs */
    pthread_cond_t changed;
    sim_job *job; /* NULL while idle */
    void *arg;
    bool stopping;
};

static struct worker workers[HARTWOOD_MAX_CPUS];
static unsigned worker_end; /* workers 1 to worker_end - 1 are running */

static void *work(void *self)
{
    struct worker *const worker = self;
    sim_become(worker->area);
    pthread_mutex_lock(&worker->mutex);
    while (!worker->stopping) {
        if (worker->job == NULL) {
            pthread_cond_wait(&worker->changed, &worker->mutex);
            continue;
        }
        pthread_mutex_unlock(&worker->mutex);
        worker->job((unsigned)(worker - workers), worker->arg);
        pthread_mutex_lock(&worker->mutex);
        worker->job = NULL;
        pthread_cond_broadcast(&worker->changed);
    }
    pthread_mutex_unlock(&worker->mutex);
    return NULL;
}

static void lock_when_idle(struct worker *worker)
{
    pthread_mutex_lock(&worker->mutex);
    while (worker->job != NULL)
        pthread_cond_wait(&worker->changed, &worker->mutex);
}

static void wake_and_unlock(struct worker *worker)
{
    pthread_mutex_unlock(&worker->mutex);
    pthread_cond_broadcast(&worker->changed);
}

void sim_start_on(unsigned cpu, sim_job *job, void *arg)
{
    lock_when_idle(&workers[cpu]);
    workers[cpu].job = job;
    workers[cpu].arg = arg;
    wake_and_unlock(&workers[cpu]);
}

void sim_wait_for(unsigned cpu)
{
    lock_when_idle(&workers[cpu]);
    pthread_mutex_unlock(&workers[cpu].mutex);
}

int sim_threads_start(struct hartwood_cpu_area *areas, unsigned count)
{
    for (worker_end = 1; worker_end < count; worker_end++) {
        struct worker *const worker = &workers[worker_end];
        *worker = (struct worker){
            .area = &areas[worker_end],
            .mutex = PTHREAD_MUTEX_INITIALIZER,
            .changed = PTHREAD_COND_INITIALIZER,
        };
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
        lock_when_idle(worker);
        worker->stopping = true;
        wake_and_unlock(worker);
        pthread_join(worker->thread, NULL);
        pthread_mutex_destroy(&worker->mutex);
        pthread_cond_destroy(&worker->changed);
    }
}
