"""`make check-pmm` on correct managers, and on managers that are one stated edit from correct."""

import re

import pytest
from checking import KEEPS_REF, NO_BREAK, QUADRATIC, check, findings, named_line, write
from support import BUILD_AS_GIVEN, ROOT, run

slow = pytest.mark.slow

# An edit is (old text, new text). These apply to buddy_pmm.c.
FIRST_LINE = "    for (size_t i = 0; i < n; i++)\n"
ALIGNED_BY_ARRAY = [
    ("origin = base;", "origin = pages;"),
    (
        """    for (unsigned order = ORDERS; order-- > 0;) {
        for (; n >= 1UL << order; n -= 1UL << order, base += 1UL << order)
            push(base, order);""",
        """    for (unsigned order = 0; n > 0; n -= 1UL << order, base += 1UL << order) {
        for (order = ORDERS - 1; n < 1UL << order || (base - pages) % (1L << order) != 0;)
            order--;
        push(base, order);""",
    ),
]
LISTS_IN_MEMORY = [
    ("static list_entry_t lists[ORDERS];", "static list_entry_t *lists;"),
    ("    for (unsigned order = 0; order < ORDERS; order++)\n        list_init(&lists[order]);\n", ""),
    (
        FIRST_LINE,
        "    lists = (void *)(page2pa(base) + va_pa_offset);\n"
        "    for (int order = 0; order < ORDERS; order++) list_init(&lists[order]);\n" + FIRST_LINE,
    ),
]
KEEP_FIRST_PAGE = ("origin = base;", "origin = ++base; n--;")
ROUND_DOWN = (FIRST_LINE, "    n = 1UL << (order_for(n + 1) - 1);\n" + FIRST_LINE)
ROUND_UP = (FIRST_LINE, "    n = 1UL << order_for(n);\n" + FIRST_LINE)
COUNT_ROUNDED_UP = ("origin = base;", "origin = base; n = 1UL << order_for(n);")
LISTS_ROUNDED_UP = ("    free_count += n;\n", "    free_count += n;\n    n = 1UL << order_for(n);\n")
LARGEST_ORDER_14 = ("static list_entry_t", "#undef ORDERS\n#define ORDERS 15\nstatic list_entry_t")
WRONG_ORIGIN = ("origin = base;", "origin = pages;")
NOT_LISTED = ("    }\n    push(block, order);", "    }\n    if (order == order_for(n)) push(block, order);")
ANY_ORDER = (" || buddy->property != order", "")
ASSERTS = ("    if (order >= ORDERS)\n        return NULL;", "    assert(order < ORDERS);")
FREE_START = "    unsigned order = order_for(n);\n"
SPLIT_NOT_MARKED = (
    "        push(block + (1UL << order), order);",
    "        list_add(&lists[order], &block[1UL << order].page_link);",
)
NO_CHECK = ("    const size_t before = nr_free_pages();", "    return;\n    size_t before;")

# These apply to fit_pmm.c.
CHOICE = "&& found == NULL)"
BEST = (CHOICE, "&& (found == NULL || block->property < found->property))")
WORST = (CHOICE, "&& (found == NULL || block->property > found->property))")
LAST = (CHOICE, ")")
ADDED_TWICE = ("    join_next(&base->page_link);", "    list_add_before(after, &base->page_link);\n    join_next(&base->page_link);")


def faults(output):
    """The text of each finding on one line, with the number of calls that it shows."""
    return [
        (" ".join(text.split()), len(re.findall(r"^    (p\d+ = )?(alloc|free)_pages", text, re.M)))
        for text in re.split(r"^fault \d+: ", output, flags=re.M)[1:]
    ]


def case(name, *values, marks=()):
    return pytest.param(*values, id=name, marks=marks)


@pytest.mark.parametrize(
    "base, edits, expected",
    [
        case("first-fit", "fit", [], "policy:    first-fit\n.*\nmemory: .* fill 9.% of the range"),
        case("best-fit", "fit", [BEST], "policy:    best-fit\n"),
        # Sizes up to 32 fill 77% of their powers of two.
        case("buddy", "buddy", [], "policy:    buddy, rounding.*\n.*\nmemory: .* fill 7[678]% of the range"),
        case("metadata", "buddy", [*LISTS_IN_MEMORY, KEEP_FIRST_PAGE], "hands out 31897 of 31898"),
        case("tree", "tree", [], "policy:    buddy, rounding", marks=slow),
        case("worst-fit", "fit", [WORST], "policy:    worst-fit\n", marks=slow),
        case("last-fit", "fit", [LAST], "policy:    none", marks=slow),
        case("aligned by array", "buddy", ALIGNED_BY_ARRAY, "policy:    buddy", marks=slow),
        case("small largest order", "buddy", [("static list_entry_t", "#undef ORDERS\n#define ORDERS 8\nstatic list_entry_t")],
             "policy:    buddy", marks=slow),
        case("chatty", "buddy", [("    pull(block);", '    pull(block); cprintf("got %p\\n", block);')],
             "faults:    0\n\nRESULT", marks=slow),
        case("clears pages", "fit",
             [("    return found;", "    __builtin_memset(KADDR(page2pa(found)), 0, PGSIZE);\n    return found;")],
             "faults:    0", marks=slow),
        case("check leaks", "fit", [("    free_page(page);", "")], "faults:    0", marks=slow),
        case("check knows its kernel", "buddy", [("block != NULL)", "block != NULL && before == 31929)")],
             "own check: passed with 31929 free pages", marks=slow),
    ],
)
def test_correct_manager_passes(tmp_path, base, edits, expected):
    assert re.search(expected, check(write(tmp_path, base, edits), passes=True))


@pytest.mark.parametrize(
    "base, edits, words, most_calls",
    [
        case("rounded down", "buddy", [ROUND_DOWN], "16384 of 31898 .* only the largest power of two", 0),
        case("rounded up", "buddy", [ROUND_UP], r"buddy_pmm.c:\d+.* rounded up past its end", 0),
        case("wrong origin", "buddy", [WRONG_ORIGIN], "laid out from the range's base", 3),
        case("merge not listed", "buddy", [NOT_LISTED], "merged block never returns to a list", 3),
        case("orders not compared", "buddy", [ANY_ORDER], "does not compare orders", 6),
        case("search asserts", "buddy", [ASSERTS], "asserts instead of returning NULL.*order < ORDERS", 1),
        case("single pages only", "fit", [("    assert(n > 0);", "    if (n != 1) return NULL;")],
             r"only short requests alloc_pages\(2\) returned NULL .* serves is 1 page", 1),
        case("asserts short requests", "fit", [("    assert(n > 0);", "    assert(n <= 5);")],
             r"only short requests alloc_pages\(6\) panicked", 1, marks=slow),
        case("tiny largest order", "buddy", [("static list_entry_t", "#undef ORDERS\n#define ORDERS 4\nstatic list_entry_t")],
             "only short requests .* serves is 8 pages", 1, marks=slow),
        case("endless start", "fit", [("    fit_free(base, n);", "    while (n != 0) base->property++;")],
             "endless loop In init_memmap", 0, marks=slow),
        case("endless start on a large range", "fit", [("    fit_free(base, n);", "    while (n > 9000) base->property++;\n    fit_free(base, n);")],
             "endless loop In init_memmap", 0, marks=slow),
        case("endless", "fit", [("        after = list_next(after);", "        ;")],
             r"endless loop In free_pages at fit_pmm.c:\d+", 5),
        case("overflow", "buddy", [("order < ORDERS && list_empty", "list_empty")],
             "crashes In alloc_pages at .* a failed search does not return NULL", 1),
        case("linked to itself", "fit", [ADDED_TWICE], r"linked to itself. Is a `break` .* at fit_pmm.c:\d+", 5, marks=slow),
        case("stale ref", "fit", [KEEPS_REF], r"stale ref.* does not call set_page_ref\(page, 0\)", 3, marks=slow),
        case("counts in a neighbour's ref", "fit", [("    return found;", "    pages[870].ref += found == pages + 871;\n    return found;")],
             "ref of page 870 went from 1 to 2 while the page was in use", 2, marks=slow),
        case("count rounded up", "buddy", [COUNT_ROUNDED_UP], "32768.* rounded up past its end", 2, marks=slow),
        case("rounded up, in two blocks", "buddy", [COUNT_ROUNDED_UP, LARGEST_ORDER_14], "rounded up past its end", 2,
             marks=slow),
        case("rounded up, but counted right", "buddy", [LISTS_ROUNDED_UP, LARGEST_ORDER_14],
             "rounded up past its end", 2),
        case("rounded up, hidden by the count", "buddy", [LISTS_ROUNDED_UP], "rounded up past its end", 6,
             marks=slow),
        case("rounded up, in a tree", "tree", [("i < n;", "i < round_up(n);")], "rounded up past its end", 2),
        case("metadata handed out", "buddy", LISTS_IN_MEMORY, "memory of page 870, which it has handed out", 3,
             marks=slow),
        case("free not rounded", "buddy", [("free_count += 1UL << order;", "free_count += n;")],
             "should give back 4 pages.* rounding of n", 2, marks=slow),
        case("crash with room", "buddy", [("    pull(block);", "    pull(n == 16384 ? NULL : block);")],
             "follows a NULL pointer.* a request this large", 1, marks=slow),
        case("split not marked", "buddy", [SPLIT_NOT_MARKED], "not merged.* that a split leaves", 3, marks=slow),
        case("free wants a power of two", "buddy", [(FREE_START, FREE_START + "    assert((n & (n - 1)) == 0);\n")],
             "free_pages gets the same n that alloc_pages got", 2, marks=slow),
        case("fit asserts", "fit", [("    if (found == NULL)\n        return NULL;", "    assert(found);")],
             "asserts instead of returning NULL", 4, marks=slow),
        case("no merge", "fit", [("    join_next(list_prev(&base->page_link));", "")],
             "free blocks are not merged", 5, marks=slow),
        case("last page dropped", "fit", [("    fit_free(base, n);", "    fit_free(base, n - 1);")],
             "Only 31897 of 31898 pages", 0, marks=slow),
        case("null pointer", "fit", [("    if (found == NULL)\n        return NULL;", "")],
             "follows a NULL pointer.* failed search", 4, marks=slow),
        case("own check", "buddy", [("== before", "== before + 1")],
             r"own check fails.*before \+ 1.*\| 31894 pages are free", 0, marks=slow),
        case("missing function", "buddy", [(".free_pages = buddy_free,", "")], r"\.free_pages, which is NULL", 0,
             marks=slow),
        case("stack overflow", "buddy", [(FREE_START, FREE_START + "    if (n == 3) buddy_free(block, n);\n")],
             "overflows the stack", 2, marks=slow),
    ],
)
def test_fault_is_named_once_with_a_short_sequence(tmp_path, base, edits, words, most_calls):
    if base == "buddy" and "own check" not in words:
        edits = [*edits, NO_CHECK]
    output = check(write(tmp_path, base, edits), passes=False)
    assert len(faults(output)) == 1, output
    text, calls = faults(output)[0]
    assert re.search(words, text) and calls <= most_calls, output


@slow
def test_one_fault_does_not_hide_another(tmp_path):
    edits = [ROUND_DOWN, ASSERTS, ANY_ORDER, WRONG_ORIGIN, NO_CHECK]
    output = check(write(tmp_path, "buddy", edits), passes=False)
    found = [text for text, _ in faults(output)]
    assert len(found) == 4, output
    for words in ("largest power", "asserts instead", "compare orders", "range's base"):
        assert any(words in text for text in found), output


@pytest.mark.parametrize(
    "edits, passes, words",
    [
        case("correct", [], True, "own check: passed\npolicy:    first-fit\n"),
        case("faulty", [KEEPS_REF], False, "faults:    1\n\nfault 1: it hands out a page with a stale ref", marks=slow),
    ],
)
def test_a_quadratic_start_is_slow_and_not_endless(tmp_path, edits, passes, words):
    output = check(write(tmp_path, "fit", [QUADRATIC, *edits]), passes=passes)
    assert words in output and "quadratic" in output and "endless" not in output


FIXED = "*(char *)(page2pa(found) + OFFSET) = 0;"
OFFSET = ("#include <list.h>", "#define OFFSET 0xFFFFFFFF40000000UL")


def test_a_fixed_virtual_address_is_named_and_is_no_fault(tmp_path):
    path = write(tmp_path, "fit", [OFFSET, ("    return found;", f"    {FIXED}\n    return found;")])
    output = check(path, passes=False)
    assert "fixed virtual address 0xFFFFFFFF40000000UL" in output and named_line(path, output) == FIXED
    assert not findings(output) and "No fault was found" in output


@slow
def test_a_fixed_address_hides_only_the_faults_that_it_may_cause(tmp_path):
    edits = [OFFSET, ROUND_DOWN, NO_CHECK, (FREE_START, FREE_START + "    *(char *)(page2pa(block) + OFFSET) = 0;\n")]
    output = check(write(tmp_path, "buddy", edits), passes=False)
    (text,) = findings(output)
    assert "faults:    1\n" in output and "never handed out" in text
    assert "not checked: sequences that call free_pages. It uses the fixed" in output


@slow
def test_a_fixed_address_that_is_not_used_hides_nothing(tmp_path):
    unused = (OFFSET[0], OFFSET[1] + "\nlong unused(void) { return OFFSET; } // 0xffffffffc0200000")
    text = ("    assert(n > 0);", '    cprintf("0xffffffffc0200000 %lx", n & 0xfffffffffffff000);')
    output = check(write(tmp_path, "fit", [unused, text, KEEPS_REF]), passes=False)
    assert "stale ref" in output and "fixed" not in output


def test_the_skeletons_missing_break_is_named_and_hides_nothing(tmp_path):
    path = write(tmp_path, "fit", [NO_BREAK, KEEPS_REF])
    output = check(path, passes=False)
    stale, insert = sorted(findings(output))
    assert "stale ref" in stale and "break" not in stale, output
    assert re.search("handed out twice. The lab's own skeleton has this mistake", insert), output
    assert named_line(path, output).endswith("/* at the tail */")


def test_a_tree_that_lies_over_the_descriptors_is_found(tmp_path):
    edits = [
        ("static size_t longest[2 * LEAVES];", "static size_t *longest;"),
        ("    origin = base;", "    origin = base; longest = (size_t *)base;"),
    ]
    first = findings(check(write(tmp_path, "tree", edits), passes=False))[0]
    assert re.search("over a struct Page that is in use.* lies over the descriptors", first)


@slow
def test_a_self_link_is_not_blamed_for_another_fault(tmp_path):
    self_link = ("    push(block, order);\n}", "    push(block, order);\n    list_add(&block->page_link, &block->page_link);\n}")
    output = check(write(tmp_path, "buddy", [ANY_ORDER, self_link, NO_CHECK]), passes=False)
    assert any("does not compare orders" in text for text in findings(output)), output


@slow
def test_no_merge_is_blamed_in_a_sequence_without_a_free(tmp_path):
    """The scenarios come to this pair of requests only once frees may merge."""
    guard = "    if (n > free_count)\n"
    late = (guard, "    static size_t last;\n    assert(last != 4096 || n != 4);\n    last = n;\n" + guard)
    for text in findings(check(write(tmp_path, "buddy", [late, NO_CHECK]), passes=False)):
        assert "merge" not in text or "free_pages(p" in text, text


@slow
def test_rounding_is_not_blamed_for_metadata_after_the_range(tmp_path):
    edits = [(FIRST_LINE, "    *(int *)(base + n) = 7;\n" + FIRST_LINE), NO_CHECK]
    (text,) = findings(check(write(tmp_path, "buddy", edits), passes=False))
    assert "uses pages[32768]" in text and "Likely cause" not in text


@pytest.mark.parametrize("where", ["helper.c", pytest.param("helper.h", marks=slow)])
def test_a_fault_in_a_helper_is_placed_there(tmp_path, where):
    helper = tmp_path / where
    helper.write_text("#include <pmm.h>\nvoid audit(size_t n)\n{\n    assert(n != 0);\n    assert(n != 1);\n}\n")
    start = '#include "helper.h"' if where == "helper.h" else "void audit(size_t);"
    edits = [("#include <list.h>", start), ("    assert(n > 0);", "    audit(n);")]
    assert named_line(helper, check(write(tmp_path, "fit", edits), passes=False)) == "assert(n != 1);"


@slow
def test_an_endless_loop_is_placed_in_the_loop_and_not_in_what_it_calls(tmp_path):
    edits = [("    const unsigned wanted", "    while (order_for(1UL << 40) != n) free_count++;\n    const unsigned wanted"), NO_CHECK]
    path = write(tmp_path, "buddy", edits)
    assert named_line(path, check(path, passes=False)).startswith("while (order_for")


@slow
@pytest.mark.parametrize("order, forgets", [("ascending", "base > first"), ("descending", "base < first")])
def test_two_ranges_are_tried_in_both_orders(tmp_path, order, forgets):
    edit = ("    fit_free(base, n);", f"    static struct Page *first;\n    if (first == NULL || !({forgets})) fit_free(base, n);\n    first = base;")
    assert f"called twice in {order} order" in check(write(tmp_path, "fit", [edit]), passes=True)


def test_adapter_passes_under_each_policy():
    output = check("kernel/ucore/hartwood_pmm.c", passes=True, through_make=True)
    policies = re.findall(r"^policy: +([\w-]+)", output, re.M)
    assert sorted(policies) == ["best-fit", "buddy", "first-fit"]
    assert output.count("own check: passed\n") == 3 and "note:" not in output
    assert "objects:   kmalloc and kfree, over hartwood_buddy_pmm_manager\n" in output


def test_file_as_students_write_it(tmp_path):
    """GBK, CRLF, an awkward path, the course's headers beside it, clashing names and a helper."""
    folder = tmp_path / "it's a \"lab\" $(shell touch ran) `touch ran`"
    folder.mkdir()
    start = """#include "memlayout.h"
#include <sbi.h>
#include <default_pmm.h>
#include <../sync/sync.h>
free_area_t free_area;
int helper(void), main, outcome, replay;
int log2(int x) { return x; }
void *calloc(void) { return 0; }
static void *KADDR(uintptr_t pa)
{ return (void *)(pa + va_pa_offset); }
static void *page2kva(struct Page *page) { return KADDR(page2pa(page)); }
// 页面分配誠
static int used_below;
"""
    edits = [
        ("extern free_area_t free_area;", start),
        ("    free_page(page);", "    assert(helper() == 7 && !used_below && kva2page(page2kva(page)) == page);"),
        ("const struct pmm_manager fit_pmm_manager", "static struct pmm_manager best_fit_manager"),
    ]
    path = write(folder, "fit", edits, name="my 分配器.c")
    assert "誠".encode("gbk").endswith(b"\\")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("gbk"))
    (folder / "helper.c").write_text("int helper(void) { return 7; }\n")
    for header in ("pmm.h", "memlayout.h"):
        (folder / header).write_text("#error for RISC-V only\n")
    output = check(path, passes=True, through_make=True)
    assert "policy:    first-fit\nnote:      it is not best-fit" in output
    assert not (ROOT / "ran").exists()


def test_file_saved_as_utf_16(tmp_path):
    path = write(tmp_path, "fit")
    path.write_bytes(path.read_text().encode("utf-16"))
    assert "policy:    first-fit\n" in check(path, passes=True)


@slow
def test_additions_to_memlayout_are_used(tmp_path):
    ours = (ROOT / "tools" / "check-pmm" / "ucore" / "memlayout.h").read_text()
    (tmp_path / "memlayout.h").write_text(ours.replace("int ref;", "int ref; long order[3];"))
    edits = [("block->property = order", "block->order[2] = order"), ("buddy->property", "buddy->order[2]")]
    assert "your own memlayout.h" in check(write(tmp_path, "buddy", edits), passes=True)


@pytest.mark.parametrize(
    "text, words",
    [
        ("#include <pmm.h>\nint x = ;\n", "does not compile:\nown.c:2:"),
        ("#include <pmm.h>\nlong table[7] = {1};\n", "defines no `const struct pmm_manager"),
        ("void gone(void);\nvoid f(void) { gone(); }\n", "no file beside it defines: gone"),
        ("#error \x1b[2J\n", "?[2J"),
        (None, "own.c: no such file"),
    ],
)
def test_bad_input_is_explained(tmp_path, text, words):
    if text is not None:
        (tmp_path / "own.c").write_text(text)
    output = check(tmp_path / "own.c", passes=False)
    assert words in output and "\x1b" not in output
    assert output.startswith("not checked: ") and "\nNo fault was found. " in output


def test_a_closed_pipe_ends_it_quietly():
    result = run("sh", "-c", 'make "$@" | true', "sh", f"BUILD={BUILD_AS_GIVEN}", "check-pmm", "PMM=missing.c")
    assert "Error" in result.stderr and "BrokenPipe" not in result.stderr


def test_the_students_page_shows_a_real_report(tmp_path):
    output = check(write(tmp_path, "buddy", [NOT_LISTED, NO_CHECK]), passes=False)
    assert output in (ROOT / "docs" / "students.md").read_text()


def test_without_a_file_it_shows_the_usage():
    assert "PMM=path" in check("", passes=False, through_make=True)
