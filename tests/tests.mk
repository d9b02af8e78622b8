# pytest drives every test. Those marked `slow` are outside the quick set.

PYTEST = BUILD=$(BUILD) $(PYTHON) -B -m pytest -c tests/pytest.ini --rootdir=.

.PHONY: test test-slow
test: $(TEST_NEEDS) | need-pytest ## run the quick tests; K=WORD picks some by name
	$(Q)$(PYTEST) -m 'not slow and not browser' $(if $(K),-k '$(K)') tests tools

test-slow: $(TEST_NEEDS) | need-pytest ## run the tests that are too long for `make test`
	$(Q)$(PYTEST) -m slow $(if $(K),-k '$(K)') tests tools
