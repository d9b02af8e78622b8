#include "kernel/lib/options.h"

#include "kernel/lib/text.h"
#include "sync/print.h"

#define MIB         ((uint64_t)1 << 20)
#define MAX_SECONDS 1000000
#define MAX_WORD    256
#define MAX_BLOCK   (1024 * MIB)
#define MAX_CALLS   1000000000000

/* Values */

/* Case does not matter in a value, and '_' stands for '-'. */
static int fold(char c)
{
    if (c >= 'A' && c <= 'Z')
        return c - 'A' + 'a';
    return c == '_' ? '-' : c;
}

bool hartwood_spells(const char *text, const char *word)
{
    for (; *word != '\0'; text++, word++)
        if (fold(*text) != *word)
            return false;
    return *text == '\0';
}

static unsigned digit_value(char c)
{
    if (c >= '0' && c <= '9')
        return (unsigned)(c - '0');
    return fold(c) >= 'a' && fold(c) <= 'f' ? (unsigned)(fold(c) - 'a' + 10) : 16;
}

/* Returns what follows the digits; NULL if there are none, or too many. */
static const char *read_digits(const char *text, unsigned base, uint64_t *number)
{
    const char *next = text;
    for (*number = 0; digit_value(*next) < base; next++)
        if (__builtin_mul_overflow(*number, base, number) ||
            __builtin_add_overflow(*number, digit_value(*next), number))
            return NULL;
    return next == text ? NULL : next;
}

static bool is_hexadecimal(const char *text)
{
    return text[0] == '0' && fold(text[1]) == 'x';
}

static const char *read_number(const char *text, uint64_t *number)
{
    return is_hexadecimal(text) ? read_digits(text + 2, 16, number) : read_digits(text, 10, number);
}

bool hartwood_parse_number(const char *text, uint64_t *number)
{
    uint64_t value;
    const char *const rest = read_number(text, &value);
    if (rest == NULL || *rest != '\0')
        return false;
    *number = value;
    return true;
}

/* The bytes that a suffix stands for, or 0. */
static uint64_t unit_of(const char *suffix)
{
    if (*suffix == '\0' || hartwood_spells(suffix, "b"))
        return 1;
    for (unsigned i = 0; i < 4; i++)
        if (fold(*suffix) == "kmgt"[i] && (suffix[1] == '\0' || hartwood_spells(suffix + 1, "b") ||
                                           hartwood_spells(suffix + 1, "ib")))
            return (uint64_t)1 << (10 * (i + 1));
    return 0;
}

bool hartwood_parse_size(const char *text, uint64_t *bytes)
{
    uint64_t whole, fraction = 0, divisor = 1;
    const char *rest = read_number(text, &whole);
    if (rest != NULL && *rest == '.' && !is_hexadecimal(text)) {
        const char *digit = rest + 1;
        rest = read_digits(digit, 10, &fraction);
        if (rest == NULL || rest - digit > 6)
            return false;
        for (; digit != rest; digit++)
            divisor *= 10;
    }
    const uint64_t unit = rest == NULL ? 0 : unit_of(rest);
    if (unit == 0 || (unit == 1 && divisor != 1) || __builtin_mul_overflow(whole, unit, &whole))
        return false;
    *bytes = whole + fraction * unit / divisor; /* less than one more unit, so it fits */
    return true;
}

bool hartwood_parse_policy(const char *text, enum mm_policy_id *policy)
{
    for (enum mm_policy_id id = MM_BUDDY; mm_policy_name(id) != NULL; id++) {
        if (hartwood_spells(text, mm_policy_name(id))) {
            *policy = id;
            return true;
        }
    }
    return false;
}

struct hartwood_policy_names hartwood_policy_names(void)
{
    struct hartwood_policy_names names = {0};
    for (enum mm_policy_id id = MM_BUDDY; mm_policy_name(id) != NULL; id++) {
        const size_t length = text_length(names.text);
        const char *const before = id == MM_BUDDY                   ? ""
                                   : mm_policy_name(id + 1) != NULL ? ", "
                                                                    : " and ";
        sync_format(names.text + length, sizeof(names.text) - length, "%s%s", before,
                    mm_policy_name(id));
    }
    return names;
}

static bool parse_count(const char *text, unsigned most, unsigned *count)
{
    uint64_t number;
    if (!hartwood_parse_number(text, &number) || number < 1 || number > most)
        return false;
    *count = (unsigned)number;
    return true;
}

/* N, or LEAST-MOST. */
static bool parse_span(char *text, bool (*parse)(const char *, uint64_t *), uint64_t limit,
                       struct hartwood_span *span)
{
    const char *const most = text_split(text, '-');
    return parse(text, &span->least) && parse(most != NULL ? most : text, &span->most) &&
           span->least >= 1 && span->least <= span->most && span->most <= limit;
}

static bool parse_name(const char *text, char *name, size_t size)
{
    const size_t length = sync_format(name, size, "%s", text);
    text_make_printable(name);
    return length != 0 && text_equal(name, text);
}

/* Options. Each may cut up its value, and returns whether it was good. */

static bool set_zones(struct hartwood_options *options, char *value)
{
    unsigned left = 100, unsized = 0;
    for (options->zone_count = 0; value != NULL; options->zone_count++) {
        if (options->zone_count == MM_MAX_ZONES_PER_NODE)
            return false;
        struct mm_zone_share *const zone = &options->zones[options->zone_count];
        char *const next = text_split(value, ',');
        char *const share = text_split(value, ':');
        zone->percent = 0;
        if (!hartwood_parse_policy(value, &zone->policy))
            return false;
        if (share == NULL) {
            unsized++;
        } else {
            const char *const rest = text_split(share, '%');
            if ((rest != NULL && *rest != '\0') || !parse_count(share, left, &zone->percent))
                return false;
        }
        left -= zone->percent;
        value = next;
    }
    if (left < unsized)
        return false;
    for (struct mm_zone_share *zone = options->zones; unsized != 0; zone++) {
        if (zone->percent == 0) {
            zone->percent = (left + unsized - 1) / unsized;
            left -= zone->percent;
            unsized--;
        }
    }
    return left == 0;
}

static bool set_pcp(struct hartwood_options *options, char *value)
{
    options->no_page_caches = hartwood_spells(value, "off");
    return options->no_page_caches || hartwood_spells(value, "on");
}

static bool set_test(struct hartwood_options *options, char *value)
{
    return parse_name(value, options->test, sizeof(options->test));
}

static bool set_seed(struct hartwood_options *options, char *value)
{
    options->has_seed = true;
    return hartwood_parse_number(value, &options->seed);
}

static bool set_seconds(struct hartwood_options *options, char *value)
{
    return parse_count(value, MAX_SECONDS, &options->seconds);
}

static bool set_mem(struct hartwood_options *options, char *value)
{
    return hartwood_parse_size(value, &options->mem) && options->mem >= 4096;
}

static bool set_run(struct hartwood_options *options, char *value)
{
    if (hartwood_spells(value, "monitor"))
        options->program = HARTWOOD_RUN_MONITOR;
    else if (hartwood_spells(value, "bench"))
        options->program = HARTWOOD_RUN_BENCH;
    else if (hartwood_spells(value, "tests"))
        options->program = HARTWOOD_RUN_TESTS;
    else
        return false;
    return true;
}

static bool set_probe(struct hartwood_options *options, char *value)
{
    const char *const end = text_split(value, '-');
    return end != NULL && hartwood_parse_size(value, &options->probe_start) &&
           hartwood_parse_size(end, &options->probe_end) &&
           options->probe_start < options->probe_end &&
           (options->probe_start | options->probe_end) % MIB == 0;
}

static bool set_crash(struct hartwood_options *options, char *value)
{
    return parse_name(value, options->crash, sizeof(options->crash));
}

static bool set_load(struct hartwood_options *options, char *value)
{
    return parse_name(value, options->load, sizeof(options->load));
}

static bool set_bytes(struct hartwood_options *options, char *value)
{
    return parse_span(value, hartwood_parse_size, MAX_BLOCK, &options->bytes);
}

static bool set_pages(struct hartwood_options *options, char *value)
{
    return parse_span(value, hartwood_parse_number, MAX_BLOCK / 4096, &options->pages);
}

static bool set_live(struct hartwood_options *options, char *value)
{
    return parse_count(value, 1000000000, &options->live);
}

static bool set_calls(struct hartwood_options *options, char *value)
{
    return hartwood_parse_number(value, &options->calls) && options->calls >= 1 &&
           options->calls <= MAX_CALLS;
}

static bool set_cores(struct hartwood_options *options, char *value)
{
    return parse_count(value, 1000000, &options->cores);
}

static bool set_cpus(struct hartwood_options *options, char *value)
{
    return parse_count(value, HARTWOOD_MAX_CPUS, &options->cpus);
}

static bool set_nodes(struct hartwood_options *options, char *value)
{
    return parse_count(value, MM_MAX_NODES, &options->nodes);
}

enum {
    KERNEL = 1 << HARTWOOD_IN_KERNEL,
    HOST = 1 << HARTWOOD_ON_HOST
};

static const struct option {
    const char *name;
    unsigned places;
    bool (*set)(struct hartwood_options *options, char *value);
    const char *accepts; /* for zones=, what follows the names of the policies */
} known[] = {
    {"zones", KERNEL | HOST, set_zones,
     ", with shares in percent that add up to 100, such as buddy:50,best-fit:25,first-fit:25"},
    {"pcp", KERNEL | HOST, set_pcp, "on or off"},
    {"test", KERNEL | HOST, set_test, "none, or a pattern of 1 to 127 characters such as stress*"},
    {"seed", KERNEL | HOST, set_seed, "a number below 2^64, such as 42 or 0x2a"},
    {"seconds", KERNEL | HOST, set_seconds, "a whole number from 1 to 1000000"},
    {"mem", KERNEL | HOST, set_mem, "a size of at least 4K, such as 128M, 2GiB or 0x8000000"},
    {"run", KERNEL, set_run, "tests, monitor or bench"},
    {"probe", KERNEL, set_probe,
     "START-END, two rising multiples of 1 MiB such as 0x80000000-0x90000000"},
    {"crash", KERNEL | HOST, set_crash, "the name of a fault, of 1 to 31 characters"},
    {"load", KERNEL | HOST, set_load,
     "a workload, or one for each CPU such as 0-1:pages,2:objects, in 1 to 239 characters"},
    {"bytes", KERNEL | HOST, set_bytes,
     "a size from 1 to 1G, or a range that is not reversed, such as 64 or 16-4K"},
    {"pages", KERNEL | HOST, set_pages,
     "a number from 1 to 262144, or a range that is not reversed, such as 1 or 1-8"},
    {"live", KERNEL | HOST, set_live, "a whole number from 1 to 10^9"},
    {"calls", KERNEL | HOST, set_calls, "a whole number from 1 to 10^12"},
    {"cores", KERNEL | HOST, set_cores, "a whole number from 1 to 1000000"},
    {"cpus", HOST, set_cpus, "a number from 1 to 64"},
    {"nodes", HOST, set_nodes, "a number from 1 to 16"},
};

/* Words */

static bool is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

/* Double quotes keep spaces in a word, as in Linux. A word that is too long ends in "...". */
static const char *read_word(const char *text, char word[MAX_WORD])
{
    size_t length = 0;
    for (bool quoted = false; *text != '\0' && (quoted || !is_space(*text)); text++) {
        if (*text == '"')
            quoted = !quoted;
        else if (length < MAX_WORD - 1)
            word[length++] = *text;
        else
            __builtin_memset(word + length - 3, '.', 3);
    }
    word[length] = '\0';
    return text;
}

static const struct option *find_option(const char *name)
{
    for (size_t i = 0; i < SYNC_COUNT_OF(known); i++)
        if (text_equal(name, known[i].name))
            return &known[i];
    return NULL;
}

/* Why an option has no effect in `place`; NULL if it has one. */
static const char *why_unused(const char *name, enum hartwood_options_place place)
{
    const struct option *const option = find_option(name);
    if (option != NULL && (option->places & (1U << place)) != 0)
        return NULL;
    if (place == HARTWOOD_IN_KERNEL)
        return option != NULL || hartwood_spells(name, "smp")
                   ? "harts and nodes come from the device tree (make qemu SMP=N); "
                     "cpus= and nodes= are for hartwood-sim"
                   : "unknown option";
    if (option != NULL)
        return "only the kernel has this option";
    if (hartwood_spells(name, "smp"))
        return "unknown option; the number of CPUs is set with cpus=";
    return "unknown option; there are zones=, pcp=, test=, seed=, seconds=, mem=, crash=, load=, "
           "bytes=, pages=, live=, calls=, cores=, cpus= and nodes=";
}

bool hartwood_parse_options(struct hartwood_options *options, const char *text,
                            enum hartwood_options_place place, char *error, size_t error_size)
{
    struct hartwood_options parsed = *options;
    while (text != NULL && *text != '\0') {
        char word[MAX_WORD], shown[64];
        text = read_word(text + is_space(*text), word);
        if (word[0] == '\0')
            continue;
        sync_format(shown, sizeof(shown), "%.56s%s", word, text_length(word) > 56 ? "..." : "");
        text_make_printable(shown);

        char *const value = text_split(word, '=');
        const char *const unused = why_unused(word, place);
        if (unused != NULL && place == HARTWOOD_IN_KERNEL) {
            sync_printf("warning: ignoring %s: %s\n", shown, unused);
            continue;
        }
        if (unused != NULL) {
            sync_format(error, error_size, "%s: %s", shown, unused);
            return false;
        }
        const struct option *const option = find_option(word);
        if (value == NULL || !option->set(&parsed, value)) {
            const bool of_zones = option->set == set_zones;
            sync_format(error, error_size, "%s: %s= accepts %s%s%s", shown, option->name,
                        of_zones ? "up to 8 of " : "", of_zones ? hartwood_policy_names().text : "",
                        option->accepts);
            return false;
        }
    }
    *options = parsed;
    return true;
}
