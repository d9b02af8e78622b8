# pytest drives every test. Those marked `slow` are outside the quick set.

PYTEST = BUILD=$(BUILD) $(PYTHON) -B -m pytest -c tests/pytest.ini --rootdir=.

.PHONY: test test-slow test-debian13
# Two halves of about the same length, which `make -j2` runs side by side.
QUICK = $(PYTEST) -m 'not slow and not browser'
FIRST_HALF := tests/kernel tests/monitor tests/install
.PHONY: test-first-half test-second-half
test-first-half: $(TEST_NEEDS) | need-pytest
	$(Q)$(QUICK) $(FIRST_HALF)
test-second-half: $(TEST_NEEDS) | need-pytest
	$(Q)$(QUICK) $(addprefix --ignore=,$(FIRST_HALF)) tests tools

test: $(if $(K),$(TEST_NEEDS),test-first-half test-second-half) | need-pytest ## run the quick tests; K=WORD picks some by name
	$(if $(K),$(Q)$(QUICK) -k "$$K" tests tools)

test-slow: $(TEST_NEEDS) | need-pytest ## run the tests that are too long for `make test`
	$(Q)$(PYTEST) -m slow $(if $(K),-k "$$K") tests tools

test-debian13: | need-debootstrap ## as root: `make setup test lint`, or the goals in ARGS, in a Debian 13 folder
	$(Q)set -f; .ci/debian13 $${ARGS:-test lint}
