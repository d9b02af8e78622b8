TEST_NEEDS += $(BUILD)/asan/hartwood-sim need-valgrind

.PHONY: test-browser
test-browser: $(BUILD)/host/hartwood-sim | need-pytest need-browser ## try the replay page in Chromium
	$(Q)$(PYTEST) -m browser tests/replay
