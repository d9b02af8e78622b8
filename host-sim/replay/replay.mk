# The assembler includes page.html, so the compiler's dependency files do not mention it.
$(wildcard $(BUILD)/*/host-sim/replay/page.o): host-sim/replay/page.html
