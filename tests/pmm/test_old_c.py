"""What the course's compiler only warns of is accepted, although GCC 14 calls it an error."""

from checking import check, write

OLD_C = """
static calls;
static int *pointer = 1;
static long *other = &calls;
static int bare(void) { return; }
static void valued(void) { return 1; }
static int untyped(n) { return undeclared(n); }
"""


def test_old_c_is_accepted(tmp_path):
    start = "static void fit_init(void)"
    check(write(tmp_path, "fit", [(start, OLD_C + start)]), passes=True)
