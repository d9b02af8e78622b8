# The table `huge` has a program of its own, which is built on the replay's player.

HUGE_SOURCES := tools/bench/huge_pages/main.c $(PLAYER_SOURCES)

$(BUILD)/host/hartwood-huge: $(call objects,host,$(HUGE_SOURCES)) $(BUILD)/host/libhartwood-sim.a
	$(Q)$(LINK_host) $^ -o $@

bench bench-docs: $(BUILD)/host/hartwood-huge
TEST_NEEDS += $(BUILD)/host/hartwood-huge
