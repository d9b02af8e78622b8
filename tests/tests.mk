# pytest drives every test. Those marked `slow` are outside the quick set.

PYTEST = BUILD=$(BUILD) $(PYTHON) -B -m pytest -c tests/pytest.ini --rootdir=.

.PHONY: test test-slow test-debian13
test: $(TEST_NEEDS) | need-pytest ## run the quick tests; K=WORD picks some by name
	$(Q)$(PYTEST) -m 'not slow and not browser' $(if $(K),-k "$$K") tests tools

test-slow: $(TEST_NEEDS) | need-pytest ## run the tests that are too long for `make test`
	$(Q)$(PYTEST) -m slow $(if $(K),-k "$$K") tests tools

test-debian13: | need-debootstrap ## as root: `make setup test lint`, or the goals in ARGS, in a Debian 13 folder
	$(Q)set -f; .ci/debian13 $${ARGS:-test lint}
