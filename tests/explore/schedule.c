#include "tests/explore/schedule.h"

#include "kernel/lib/options.h"
#include "kernel/lib/random.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* A random schedule preempts at one choice in 2, 4 and so on up to 2^RAREST. */
#define RAREST 8

enum kind {
    FREE,
    PREEMPTION,
    VAIN_PREEMPTION,
};

static struct choice {
    uint8_t taken, options, kind;
} choices[SCHEDULE_MAX_CHOICES];

static struct {
    size_t planned; /* choices whose answer is fixed; later ones take option 0 */
    size_t made;
    bool strayed, overflowed;

    bool is_random;
    uint64_t number, generator;
    unsigned rarity;
} current;

static void plan(size_t count)
{
    memset(&current, 0, sizeof(current));
    current.planned = count;
}

static unsigned random_below(unsigned limit)
{
    return (unsigned)((uint64_t)hartwood_random(&current.generator) * limit >> 32);
}

void schedule_first(void)
{
    plan(0);
}

static bool is_preemption(struct choice choice)
{
    return choice.kind != FREE && choice.taken != 0;
}

bool schedule_next(unsigned preemptions)
{
    unsigned before = 0;
    for (size_t i = 0; i < current.made; i++)
        before += is_preemption(choices[i]);
    for (size_t i = current.made; i-- != 0;) {
        struct choice *const choice = &choices[i];
        before -= is_preemption(*choice);
        const bool may_change =
            choice->kind == FREE || (choice->kind == PREEMPTION && before < preemptions);
        if (may_change && choice->taken + 1 < choice->options) {
            choice->taken++;
            plan(i + 1);
            return true;
        }
    }
    return false;
}

void schedule_at_random(uint64_t number)
{
    plan(0);
    current.is_random = true;
    current.number = number;
    current.generator = number * 0x9e3779b97f4a7c15U; /* spreads neighbouring numbers apart */
    current.generator ^= current.generator >> 32;
    current.rarity = 2U << random_below(RAREST);
}

static bool read_below(const char **text, unsigned long limit, unsigned long *number)
{
    if (!isdigit((unsigned char)**text))
        return false;
    char *end;
    *number = strtoul(*text, &end, 10);
    *text = end;
    return *number < limit;
}

bool schedule_parse(const char *text)
{
    uint64_t number;
    if (text[0] == 'r' && hartwood_parse_number(text + 1, &number)) {
        schedule_at_random(number);
        return true;
    }
    plan(0);
    if (strcmp(text, "0") == 0)
        return true;
    memset(choices, 0, sizeof(choices));
    do {
        unsigned long index;
        unsigned long option;
        if (!read_below(&text, SCHEDULE_MAX_CHOICES, &index) || index < current.planned ||
            *text++ != '.' || !read_below(&text, UINT8_MAX, &option))
            return false;
        choices[index].taken = (uint8_t)option;
        current.planned = index + 1;
    } while (*text++ == '-');
    return text[-1] == '\0';
}

static unsigned answer(unsigned options, enum kind kind)
{
    if (options == 1)
        return 0;
    if (current.is_random && kind == FREE)
        return random_below(options);
    if (current.is_random)
        return random_below(current.rarity) == 0 ? 1 + random_below(options - 1) : 0;

    if (current.made == SCHEDULE_MAX_CHOICES || options > UINT8_MAX) {
        current.overflowed = true;
        return 0;
    }
    struct choice *const choice = &choices[current.made];
    const uint8_t taken = current.made++ < current.planned ? choice->taken : 0;
    *choice = (struct choice){taken, (uint8_t)options, (uint8_t)kind};
    current.strayed |= taken >= options;
    return taken < options ? taken : 0;
}

unsigned schedule_preempt(unsigned options)
{
    return answer(options, PREEMPTION);
}

unsigned schedule_preempt_in_vain(unsigned options)
{
    return answer(options, VAIN_PREEMPTION);
}

unsigned schedule_choose(unsigned options)
{
    return answer(options, FREE);
}

bool schedule_was_followed(void)
{
    return !current.strayed && current.made >= current.planned;
}

bool schedule_overflowed(void)
{
    return current.overflowed;
}

void schedule_print(FILE *stream)
{
    if (current.is_random) {
        fprintf(stream, "r%" PRIu64, current.number);
        return;
    }
    bool any = false;
    for (size_t i = 0; i < current.planned; i++) {
        if (choices[i].taken != 0) {
            fprintf(stream, "%s%zu.%u", any ? "-" : "", i, choices[i].taken);
            any = true;
        }
    }
    if (!any)
        fputc('0', stream);
}
