TEST_NEEDS += $(BUILD)/asan/hartwood-sim need-valgrind $(addprefix need-,xz zstd bzip2 lz4)

.PHONY: test-browser
test-browser: $(BUILD)/host/hartwood-sim | need-pytest need-browser ## try the replay page in Chromium
	$(Q)$(PYTEST) -m browser tests/replay

.PHONY: replay-docs
replay-docs: $(BUILD)/hartwood-sim | need-browser ## remake the table and picture of docs/replay.md
	$(if $(filter-out build/0,$(BUILD)/$(DEBUG)),$(error the README's command needs BUILD=build DEBUG=0))
	$(Q)$(PYTHON) -B tests/replay/refresh_docs.py
