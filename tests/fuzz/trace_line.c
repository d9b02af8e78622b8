/* The input is one line of a Linux trace. */
#include "host-sim/replay/parse.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *const text = (const char *)data;
    struct trace_line line;
    const enum trace_line_kind kind = trace_parse_line(text, size, &line);
    if (kind == TRACE_LINE_DAMAGED || kind == TRACE_LINE_UNKNOWN) {
        REQUIRE(line.damage != NULL);
        require_printable(line.damage);
    } else if (kind == TRACE_LINE_EVENT) {
        REQUIRE(line.event < TRACE_EVENT_KINDS && trace_event_name(line.event) != NULL);
        REQUIRE(line.cpu < TRACE_CPU_LIMIT && line.size <= TRACE_MAX_BYTES);
        REQUIRE(line.mobility < TRACE_MOBILITIES && trace_names_event(text, size));
    }
    REQUIRE(line.name_length == 0 ||
            (line.name >= text && line.name + line.name_length <= text + size));
    return 0;
}
