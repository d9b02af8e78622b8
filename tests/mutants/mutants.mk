.PHONY: mutants
mutants: | need-python need-pytest need-gcc need-cross need-g++ need-relacy ## plant bugs in a scratch copy, and show which check catches each
	$(Q)set -f; $(PYTHON) -B tests/mutants/hunt.py $$ARGS
