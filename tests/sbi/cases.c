/* sbi-test CASE runs one case; test_sbi.py has their names. */
#include "sync/base.h"
#include "tests/require.h"
#include "tests/sbi/fake_firmware.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void start(const struct fake_firmware *firmware)
{
    fake = *firmware;
    sbi_init(FAKE_OFFSET);
}

static void print(const char *text)
{
    sbi_console_write(text, strlen(text));
}

static void partial_writes(void)
{
    static const size_t limits[] = {3, 0, 0, 1, 1000, 7};
    start(&(struct fake_firmware){.debug_console = true,
                                  .legacy_console = true,
                                  .write_limits = limits,
                                  .write_limit_count = SYNC_COUNT_OF(limits)});
    /* Longer than the layer's buffer, with a newline at each place in it. */
    char text[701] = "", expected[1024] = "";
    for (size_t i = 0, length = 0; i + 1 < sizeof(text); i++) {
        text[i] = (char)(i % 9 == 0 ? '\n' : 'a' + i % 26);
        if (text[i] == '\n')
            expected[length++] = '\r';
        expected[length++] = text[i];
    }
    print(text);
    REQUIRE(strcmp(fake.output, expected) == 0 && fake.legacy_calls == 0);
}

static void no_legacy_console(void)
{
    start(&(struct fake_firmware){.debug_console = true,
                                  .write_limits = (const size_t[]){2},
                                  .write_limit_count = 1,
                                  .input = "y\xff"});
    print("hello");
    REQUIRE(strcmp(fake.output, "hello") == 0);
    REQUIRE(sbi_console_read() == 'y');
    REQUIRE(sbi_console_read() == 0xff);
    REQUIRE(sbi_console_read() == -1 && fake.legacy_calls == 0);
}

static void failing_debug_console(void)
{
    start(&(struct fake_firmware){.debug_console = true,
                                  .legacy_console = true,
                                  .write_limits = (const size_t[]){2},
                                  .write_limit_count = 1,
                                  .fail_writes_after = 1});
    print("hello");
    REQUIRE(strcmp(fake.output, "hello") == 0 && fake.legacy_calls == 3);
}

static void one_return_a_line(void)
{
    for (unsigned kind = 0; kind < 8; kind++) {
        start(&(struct fake_firmware){.legacy_console = true,
                                      .opensbi = kind & 1,
                                      .debug_console = kind & 2,
                                      .fail_writes_after = kind / 4,
                                      .write_limits = (const size_t[]){4},
                                      .write_limit_count = 1});
        print("a\nbcd\n\ne");
        REQUIRE(strcmp(fake.output, "a\r\nbcd\r\n\r\ne") == 0);
    }
}

static void vendor_id(void)
{
    fake = (struct fake_firmware){.vendor_id = 0x5b7};
    REQUIRE(sbi_vendor_id() == 0x5b7);
    fake.first_version = true;
    REQUIRE(sbi_vendor_id() == 0);
}

static void stuck_console(void)
{
    start(&(struct fake_firmware){
        .debug_console = true, .write_limits = (const size_t[]){0}, .write_limit_count = 1});
    print("hello");
    REQUIRE(fake.output_length == 0 && fake.writes > 1000);
}

static void no_console(void)
{
    start(&(struct fake_firmware){.input = "y"});
    print("hello");
    REQUIRE(sbi_console_read() == -1 && fake.legacy_calls == 0);
}

static void first_version(void)
{
    start(&(struct fake_firmware){.first_version = true, .legacy_console = true, .input = "y"});
    REQUIRE(sbi_version() == 1 && !sbi_has_smp() && sbi_hart_start(1, 0) != 0);
    print("hello");
    sbi_set_timer(1234);
    REQUIRE(strcmp(fake.output, "hello") == 0 && fake.deadline == 1234);
    REQUIRE(sbi_console_read() == 'y');
    REQUIRE(sbi_console_read() == -1);
}

static void sparse_hart_ids(void)
{
    static const uint64_t ids[] = {1, 63, 64, 65, 128, 129, 4000, 1UL << 40, 7, UINT64_MAX - 1};
    struct fake_hart harts[SYNC_COUNT_OF(ids) + 1] = {[SYNC_COUNT_OF(ids)] = {.id = 66}};
    for (size_t i = 0; i < SYNC_COUNT_OF(ids); i++)
        harts[i].id = ids[i];
    start(&(struct fake_firmware){.smp = true, .harts = harts, .hart_count = SYNC_COUNT_OF(harts)});

    REQUIRE(sbi_send_ipi(ids, SYNC_COUNT_OF(ids)) == 0 && fake.mask_calls == 7);
    REQUIRE(sbi_flush_tlbs(ids, SYNC_COUNT_OF(ids)) == 0);
    for (size_t i = 0; i < SYNC_COUNT_OF(harts); i++)
        REQUIRE(harts[i].ipis == (harts[i].id != 66) && harts[i].full_flushes == harts[i].ipis);

    /* An error is reported, and does not keep the call from the harts after it. */
    REQUIRE(sbi_send_ipi((const uint64_t[]){300, 4000}, 2) == -3 && harts[6].ipis == 2);
}

static void failed_start(void)
{
    struct fake_hart harts[] = {{.id = 70, .start_error = -1}, {.id = 200}};
    start(&(struct fake_firmware){.smp = true, .harts = harts, .hart_count = SYNC_COUNT_OF(harts)});
    REQUIRE(strcmp(sbi_error_text(sbi_hart_start(70, 0x80200000)), "failed") == 0);
    REQUIRE(strcmp(sbi_error_text(sbi_hart_start(71, 0x80200000)), "invalid parameter") == 0);
    REQUIRE(sbi_hart_is_stopped(70) && !sbi_hart_is_stopped(71));

    REQUIRE(sbi_hart_start(200, 0x80200000) == 0 && harts[1].entry == 0x80200000);
    REQUIRE(!sbi_hart_is_stopped(200));
    REQUIRE(strcmp(sbi_error_text(sbi_hart_start(200, 0x80200000)), "already running") == 0);
    REQUIRE(sbi_hart_stop() == -1);
    REQUIRE(strcmp(sbi_error_text(-9), "unknown error") == 0);
    REQUIRE(strcmp(sbi_error_text(1), "unknown error") == 0);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } cases[] = {
        {"partial-writes", partial_writes},
        {"no-legacy-console", no_legacy_console},
        {"failing-debug-console", failing_debug_console},
        {"one-return-a-line", one_return_a_line},
        {"vendor-id", vendor_id},
        {"stuck-console", stuck_console},
        {"no-console", no_console},
        {"first-version", first_version},
        {"sparse-hart-ids", sparse_hart_ids},
        {"failed-start", failed_start},
    };
    for (size_t i = 0; argc == 2 && i < SYNC_COUNT_OF(cases); i++) {
        if (strcmp(argv[1], cases[i].name) == 0) {
            cases[i].run();
            return 0;
        }
    }
    fprintf(stderr, "usage: sbi-test CASE\n");
    return 2;
}
