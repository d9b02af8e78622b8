#include "kernel/monitor/monitor.h"

#include "kernel/lib/online.h"
#include "kernel/lib/text.h"
#include "kernel/monitor/holdings.h"
#include "kernel/monitor/line.h"
#include "kernel/monitor/load.h"
#include "kernel/monitor/map.h"
#include "kernel/monitor/tables.h"
#include "sync/cpu.h"

static const struct hartwood_options *boot_options;
static hartwood_runner *test_runner;
static bool running, healthy;

/* `stress on`. It rests during each command that gives the other harts work of its own. */
static struct {
    bool on, intact;
    uint64_t steps;
} load;

static void rest_load(void)
{
    if (load.on)
        load.intact &= monitor_stop_load(&load.steps);
}

static void resume_load(void)
{
    if (load.on)
        monitor_start_load();
}

/* While it rests. */
static void end_load(void)
{
    if (load.on)
        sync_printf("stress: %s after %lu steps\n", load.intact ? "passed" : "FAILED", load.steps);
    healthy = healthy && (!load.on || load.intact);
    load.on = false;
}

static void switch_load(bool on)
{
    if (on == load.on) {
        monitor_error("the stress is %s already", on ? "on" : "off");
    } else if (!on) {
        end_load();
    } else if (hartwood_count_online() == 1) {
        monitor_error("`stress on` needs a second hart, since this one reads the commands");
    } else {
        load = (__typeof__(load)){.on = true, .intact = true};
        sync_printf("stress: on, on every other hart until `stress off`\n");
    }
}

static bool parse_hart(const char *word, unsigned *cpu)
{
    uint64_t id;
    if (hartwood_parse_number(word, &id))
        for (*cpu = 0; *cpu < sync_cpu_count(); ++*cpu)
            if (hartwood_cpu_hart_id(*cpu) == id)
                return true;
    monitor_error("there is no hart \"%s\"; `harts` lists them", word);
    return false;
}

static bool is_on_or_off(const char *word)
{
    return text_equal(word, "on") || text_equal(word, "off");
}

static void switch_hart(const struct request *request)
{
    const bool state_first = is_on_or_off(request->words[0]);
    const char *const id = request->words[state_first], *const state = request->words[!state_first];
    unsigned cpu;
    if (!is_on_or_off(state)) {
        monitor_error("a hart goes on or off, not \"%s\"", state);
    } else if (parse_hart(id, &cpu)) {
        const bool online = text_equal(state, "on");
        monitor_note_zones();
        const char *const refusal =
            hartwood_cpu_is_online(cpu) == online ? NULL : hartwood_set_cpu_online(cpu, online);
        if (refusal != NULL)
            monitor_error("hart %s: %s", id, refusal);
        else
            sync_printf("hart %s is %sline\n", id, state);
        monitor_print_changes();
    }
}

/* The other options describe the machine, which is running already. */
static bool shapes_stress(const char *word)
{
    static const char *const keys[] = {
        "load=", "bytes=", "pages=", "live=", "calls=", "seconds=", "seed="};
    for (size_t i = 0; i < SYNC_COUNT_OF(keys); i++)
        if (text_after(word, keys[i]) != NULL)
            return true;
    return false;
}

/* A word without a name gives the seconds. */
static bool apply_stress_word(struct hartwood_options *options, const char *word)
{
    char text[LINE_MAX_LENGTH + 16], error[256];
    sync_format(text, sizeof(text), "%s", word);
    const bool has_name = text_split(text, '=') != NULL;
    if (has_name && !shapes_stress(word))
        return monitor_error("%s: stress takes load=, bytes=, pages=, live=, calls=, seconds= and "
                             "seed=",
                             word);
    sync_format(text, sizeof(text), "%s%s", has_name ? "" : "seconds=", word);
    return hartwood_parse_options(options, text, HARTWOOD_ON_HOST, error, sizeof(error)) ||
           monitor_error("%s", error);
}

static void stress(const struct request *request)
{
    const char *const *const words = request->words;
    if (words[0] != NULL && words[1] == NULL && is_on_or_off(words[0])) {
        switch_load(text_equal(words[0], "on"));
        return;
    }
    struct hartwood_options options = *boot_options;
    for (size_t i = 0; i < REQUEST_WORDS && words[i] != NULL; i++)
        if (!apply_stress_word(&options, words[i]))
            return;
    if (monitor_has_lent() && !hartwood_asks_for_load(&options)) {
        monitor_error(
            "the stress tests need every free page, and some are lent; a load= still runs");
        return;
    }
    sync_format(options.test, sizeof(options.test), "%s",
                hartwood_asks_for_load(&options) ? "" : "stress*");
    const enum hartwood_verdict verdict = test_runner(&options);
    monitor_become_mover();
    healthy = healthy && verdict != HARTWOOD_FAILED;
    if (verdict == HARTWOOD_ALL_SKIPPED)
        monitor_error("no stress test could run; each line above says why");
    else if (verdict != HARTWOOD_REFUSED)
        sync_printf("stress: %s\n", verdict == HARTWOOD_PASSED ? "passed" : "FAILED");
}

static void drain(const struct request *request)
{
    (void)request;
    monitor_note_zones();
    mm_drain();
    sync_printf("drained every hart's caches\n");
    monitor_print_changes();
}

static void trim_job(unsigned cpu, void *freed)
{
    (void)cpu;
    sync_fetch_add(freed, (uint32_t)mm_trim());
}

static void trim(const struct request *request)
{
    const char *const state = request->words[0];
    if (state == NULL) {
        struct sync_u32 freed = {0};
        monitor_note_zones();
        hartwood_run_on_all(trim_job, &freed);
        sync_printf("trimmed %u page%s, unused since the last trim\n", sync_load(&freed),
                    monitor_plural(sync_load(&freed)));
        monitor_print_changes();
    } else if (!is_on_or_off(state)) {
        monitor_error("the timer's trim goes on or off, not \"%s\"", state);
    } else if (!hartwood_set_tick_job(NULL, NULL)) {
        monitor_error("there is no timer here; `trim` alone trims once");
    } else {
        hartwood_set_trimming(text_equal(state, "on"));
        sync_printf("the timer's trim is %s\n", state);
    }
}

static void check(const struct request *request)
{
    (void)request;
    const bool passed = mm_check() && monitor_holdings_are_intact();
    healthy = healthy && passed;
    sync_printf("check: %s\n", passed ? "every invariant holds" : "FAILED");
}

static void quit(const struct request *request)
{
    (void)request;
    running = false;
}

static void help(const struct request *request);

enum {
    HART = 1,     /* takes hart= */
    ZONE = 2,     /* takes zone= */
    HINT = 4,     /* takes `reclaimable` */
    ALONE = 8,    /* needs the other harts idle */
    MOVABLE = 16, /* takes `movable` */
};

static const struct command {
    const char *name, *usage;
    void (*run)(const struct request *request);
    unsigned least_words, most_words, keys;
    const char *summary;
} commands[] = {
    {"meminfo", "", monitor_meminfo, 0, 0, 0, "where all the memory is"},
    {"zoneinfo", "", monitor_zoneinfo, 0, 0, 0, "each zone's pages and fragmentation"},
    {"buddyinfo", "", monitor_buddyinfo, 0, 0, 0, "each zone's free blocks, by size"},
    {"pagetypeinfo", "", monitor_pagetypeinfo, 0, 0, 0, "each zone's 2 MiB blocks, by mobility"},
    {"slabinfo", "", monitor_slabinfo, 0, 0, 0, "each cache's objects, slabs and waste"},
    {"harts", "", monitor_harts, 0, 0, 0, "each hart's state and cache hits"},
    {"locks", "", monitor_locks, 0, 0, 0, "how often each lock was waited for"},
    {"map", "[ZONE | #N | ADDRESS]", monitor_map, 0, 1, 0, "draw the zones, or zoom in"},
    {"alloc", "[PAGES] [hart=H] [zone=Z]", monitor_alloc, 0, 1, HART | ZONE | HINT | MOVABLE,
     "allocate pages"},
    {"free", "#N|ADDRESS|all [PAGES] [hart=H]", monitor_free, 1, 2, HART,
     "free pages: a block or a part of one"},
    {"kmalloc", "SIZE [hart=H] [zone=Z]", monitor_kmalloc, 1, 1, HART | ZONE | HINT,
     "allocate an object"},
    {"kfree", "#N|ADDRESS|all [hart=H]", monitor_kfree, 1, 1, HART, "free an object"},
    {"vmalloc", "[PAGES] [hart=H] [zone=Z]", monitor_vmalloc, 0, 1, HART | ZONE,
     "allocate an area of movable pages"},
    {"vfree", "#N|all [hart=H]", monitor_vfree, 1, 1, HART, "free an area"},
    {"held", "", monitor_held, 0, 0, 0, "list what you have allocated"},
    {"drain", "", drain, 0, 0, 0, "give every cache back to the zones"},
    {"trim", "[on | off]", trim, 0, 1, ALONE, "give back what has lain idle in caches"},
    {"compact", "[BLOCKS]", monitor_compact, 0, 1, 0, "move pages to free 2 MiB blocks"},
    {"memory", "[add | off | on ...]", monitor_memory, 0, 3, 0,
     "add memory, take it out, put it back"},
    {"check", "", check, 0, 0, 0, "verify every invariant"},
    {"stress", "[SECONDS | on | off | load=...]", stress, 0, REQUEST_WORDS, ALONE,
     "run the stress tests, or a load"},
    {"hart", "H on|off", switch_hart, 2, 2, ALONE, "take a hart offline, or bring it back"},
    {"help", "[COMMAND]", help, 0, 1, 0, "this list"},
    {"quit", "", quit, 0, 0, 0, "free what you hold and leave"},
};

static const struct command *find_command(const char *name)
{
    if (text_equal(name, "exit"))
        name = "quit";
    else if (text_equal(name, "?"))
        name = "help";
    for (size_t i = 0; i < SYNC_COUNT_OF(commands); i++)
        if (text_equal(name, commands[i].name))
            return &commands[i];
    monitor_error("there is no command \"%s\"; `help` lists them", name);
    return NULL;
}

static void describe(const struct command *command)
{
    sync_printf("  %s %-*s %s\n", command->name, 37 - (int)text_length(command->name),
                command->usage, command->summary);
}

static void help(const struct request *request)
{
    if (request->words[0] != NULL) {
        const struct command *const command = find_command(request->words[0]);
        if (command != NULL)
            describe(command);
        return;
    }
    for (size_t i = 0; i < SYNC_COUNT_OF(commands); i++)
        describe(&commands[i]);
    sync_printf("A zone is a number or a policy. PAGES is a count, or a size such as 2M.\n"
                "alloc and kmalloc also take the word `reclaimable`, and alloc `movable`.\n"
                "`stress on` keeps the other harts busy while you type. `memory` lists what is\n"
                "spare or off, and also takes `add [PAGES]`, `off PAGES [#N|ADDRESS]`,\n"
                "`on [ADDRESS]` and `lend PAGES ADDRESS`, to keep a range for movable pages.\n"
                "`stress load=0-1:pages,2:objects` runs a load of your own, and also takes\n"
                "bytes=, pages=, live=, calls=, seconds= and seed=.\n"
                "Addresses are physical. A # followed by a space begins a comment.\n"
                "The arrow keys edit the line and recall earlier ones.\n");
}

/* Cuts the next word off *text. NULL if there is none, or if a lone # begins a comment. */
static char *next_word(char **text)
{
    while (*text != NULL) {
        char *const word = *text;
        *text = text_split(word, ' ');
        if (text_equal(word, "#"))
            *text = NULL;
        else if (*word != '\0')
            return word;
    }
    return NULL;
}

static bool parse_request(const struct command *command, char *text, struct request *request)
{
    unsigned count = 0;
    for (const char *word; (word = next_word(&text)) != NULL;) {
        const char *const hart = text_after(word, "hart="), *const zone = text_after(word, "zone=");
        unsigned index;
        if (hart != NULL && (command->keys & HART) != 0) {
            if (!parse_hart(hart, &request->cpu))
                return false;
            if (!hartwood_cpu_is_online(request->cpu))
                return monitor_error("hart %s is offline; `hart %s on` starts it", hart, hart);
        } else if (zone != NULL && (command->keys & ZONE) != 0) {
            if (!monitor_parse_zone(zone, &index))
                return false;
            request->flags = (request->flags & (MM_RECLAIMABLE | MM_MOVABLE)) | MM_ZONE(index);
        } else if (text_equal(word, "reclaimable") && (command->keys & HINT) != 0) {
            request->flags |= MM_RECLAIMABLE;
        } else if (text_equal(word, "movable") && (command->keys & MOVABLE) != 0) {
            request->flags |= MM_MOVABLE;
        } else if (count++ < command->most_words) {
            request->words[count - 1] = word;
        }
    }
    if (count < command->least_words || count > command->most_words)
        return monitor_error("usage: %s %s", command->name, command->usage);
    return true;
}

static void execute(struct line *line)
{
    char *text = line->text;
    while (*text == ' ')
        text++;
    if (*text == '#')
        return;
    const char *const name = next_word(&text);
    if (line->too_long) {
        monitor_error("the line is longer than %d characters", LINE_MAX_LENGTH);
        return;
    }
    const struct command *const command = name != NULL ? find_command(name) : NULL;
    struct request request = {0};
    if (command == NULL || !parse_request(command, text, &request))
        return;
    const bool needs_harts = request.cpu != 0 || (command->keys & ALONE) != 0;
    if (needs_harts)
        rest_load();
    command->run(&request);
    if (needs_harts)
        resume_load();
}

bool monitor_run(const struct hartwood_options *options, hartwood_runner *run_tests,
                 monitor_spare_finder *find_spare)
{
    static struct line line; /* too large for a kernel stack's comfort */
    __builtin_memset(&line, 0, sizeof(line));
    boot_options = options;
    test_runner = run_tests;
    monitor_set_spare(find_spare);
    running = healthy = true;
    hartwood_set_trimming(false); /* or the caches would change between two commands */
    monitor_become_mover();
    sync_printf("Hartwood monitor. `help` lists the commands; `quit` leaves.\n");
    while (running && monitor_read_line(&line, "hartwood> "))
        execute(&line);
    rest_load();
    end_load();
    monitor_restore_memory();
    monitor_release_all();
    return healthy;
}
