#include "tests/sbi/fake_firmware.h"

#define FAILED            (-1)
#define NOT_SUPPORTED     (-2)
#define INVALID_PARAMETER (-3)
#define ALREADY_AVAILABLE (-6)

struct fake_firmware fake;

static struct sbi_result success(uint64_t value)
{
    return (struct sbi_result){0, value};
}

/* The value means nothing beside an error or a legacy result, so make it misleading. */
static struct sbi_result only(long a0)
{
    return (struct sbi_result){a0, 1};
}

static bool has(uint64_t extension)
{
    if (extension == SBI_LEGACY_PUTCHAR || extension == SBI_LEGACY_GETCHAR)
        return fake.legacy_console;
    if (fake.first_version)
        return extension < SBI_BASE;
    if (extension == SBI_HSM || extension == SBI_IPI || extension == SBI_RFENCE)
        return fake.smp;
    return extension == SBI_DEBUG_CONSOLE ? fake.debug_console
                                          : extension == SBI_BASE || extension == SBI_TIME;
}

static struct fake_hart *find_hart(uint64_t id)
{
    for (size_t i = 0; i < fake.hart_count; i++) {
        if (fake.harts[i].id == id)
            return &fake.harts[i];
    }
    return NULL;
}

static int next_input(void)
{
    return fake.input != NULL && *fake.input != '\0' ? (unsigned char)*fake.input++ : -1;
}

static void put(char byte, bool add_return)
{
    if (add_return && byte == '\n')
        fake.output[fake.output_length++] = '\r';
    fake.output[fake.output_length++] = byte;
}

static struct sbi_result base_call(unsigned function, uint64_t argument)
{
    const uint64_t answers[] = {2 << 24, fake.opensbi ? 1 : 4, 0, has(argument), fake.vendor_id};
    return success(answers[function]);
}

static struct sbi_result debug_console(unsigned function, size_t length, uint64_t address)
{
    char *const bytes = (char *)(address + FAKE_OFFSET);
    if (function == 1) {
        const int byte = next_input();
        if (byte >= 0)
            *bytes = (char)byte;
        return success(byte >= 0);
    }
    if (fake.fail_writes_after != 0 && fake.writes >= fake.fail_writes_after)
        return only(FAILED);
    const size_t limit = fake.write_limits[fake.writes++ % fake.write_limit_count];
    const size_t taken = length < limit ? length : limit;
    for (size_t i = 0; i < taken; i++)
        put(bytes[i], fake.opensbi);
    return success(taken);
}

static struct sbi_result for_mask(uint64_t mask, uint64_t base, bool ipi, bool everything)
{
    fake.mask_calls++;
    if (find_hart(base) == NULL)
        return only(INVALID_PARAMETER);
    for (unsigned bit = 0; bit < 64; bit++) {
        if ((mask >> bit & 1) == 0)
            continue;
        struct fake_hart *const hart = find_hart(base + bit);
        if (hart == NULL)
            return only(INVALID_PARAMETER);
        hart->ipis += ipi;
        hart->full_flushes += !ipi && everything;
    }
    return success(0);
}

static struct sbi_result hart_state(unsigned function, uint64_t id, uint64_t entry)
{
    if (function == 1)
        return only(FAILED);
    struct fake_hart *const hart = find_hart(id);
    if (hart == NULL)
        return only(INVALID_PARAMETER);
    if (function == 2)
        return success(!hart->running);
    if (hart->running || hart->start_error != 0)
        return only(hart->running ? ALREADY_AVAILABLE : hart->start_error);
    hart->running = true;
    hart->entry = entry;
    return success(0);
}

struct sbi_result sbi_call(uint64_t a0, uint64_t a1, uint64_t a2, uint64_t a3, unsigned function,
                           enum sbi_extension extension)
{
    fake.legacy_calls += extension < SBI_BASE;
    if (!has(extension))
        return only(NOT_SUPPORTED);
    switch (extension) {
    case SBI_BASE:
        return base_call(function, a0);
    case SBI_LEGACY_PUTCHAR:
        put((char)a0, true);
        return only(0);
    case SBI_LEGACY_GETCHAR:
        return only(next_input());
    case SBI_LEGACY_SET_TIMER:
    case SBI_TIME:
        fake.deadline = a0;
        return success(0);
    case SBI_DEBUG_CONSOLE:
        return debug_console(function, a0, a1);
    case SBI_IPI:
    case SBI_RFENCE:
        return for_mask(a0, a1, extension == SBI_IPI, function == 1 && a2 == 0 && a3 == UINT64_MAX);
    case SBI_HSM:
        return hart_state(function, a0, a1);
    default:
        return only(NOT_SUPPORTED);
    }
}
