/* The input is a command line. */
#include "kernel/lib/options.h"
#include "tests/fuzz/fuzz.h"

static bool parse(const char *text, enum hartwood_options_place place)
{
    struct hartwood_options options = {0};
    char error[257] = "";
    if (!hartwood_parse_options(&options, text, place, error, sizeof(error))) {
        REQUIRE(error[0] != '\0' && strlen(error) < 256);
        require_printable(error);
        REQUIRE(options.zone_count == 0 && options.mem == 0 && options.test[0] == '\0');
        return false;
    }
    unsigned percent = 0;
    REQUIRE(options.zone_count <= MM_MAX_ZONES_PER_NODE);
    for (unsigned i = 0; i < options.zone_count; i++) {
        REQUIRE(options.zones[i].percent != 0 && mm_policy_name(options.zones[i].policy) != NULL);
        percent += options.zones[i].percent;
    }
    REQUIRE(percent == (options.zone_count != 0 ? 100 : 0));
    REQUIRE(options.cpus <= HARTWOOD_MAX_CPUS && options.nodes <= MM_MAX_NODES);
    REQUIRE(options.probe_start < options.probe_end || options.probe_end == 0);
    require_printable(options.test);
    require_printable(options.crash);
    return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *const text = strndup((const char *)data, size);
    REQUIRE(text != NULL);
    const bool good_in_kernel = parse(text, HARTWOOD_IN_KERNEL);
    REQUIRE(!parse(text, HARTWOOD_ON_HOST) || good_in_kernel);
    uint64_t number, bytes;
    if (hartwood_parse_number(text, &number)) {
        REQUIRE(number == strtoull(text, NULL, strpbrk(text, "xX") != NULL ? 16 : 10));
        REQUIRE(hartwood_parse_size(text, &bytes) && bytes == number);
    }
    free(text);
    return 0;
}
