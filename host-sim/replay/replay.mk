# The assembler includes page.html, so the compiler's dependency files do not mention it.
$(wildcard $(BUILD)/*/host-sim/replay/page.o): host-sim/replay/page.html

# All that trace_read and input_open need, for other programs that read traces.
TRACE_READER_SOURCES := $(patsubst %,host-sim/replay/%.c,\
                          console fields input live match offsets parse reader spool unpack)
