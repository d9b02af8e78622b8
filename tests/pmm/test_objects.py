"""`make check-pmm` on object allocators that are correct, or one stated edit from it."""

import re

import pytest
from checking import QUADRATIC, check, edited, findings, named_line, write
from support import ROOT

slow = pytest.mark.slow

# An edit is (old text, new text). These apply to slub.c.
LEAK = ("free_pages(kva2page(slab), slab->pages);", "free_page(kva2page(slab));")
KEEP_SLABS = ("if (--slab->used == 0)", "if (--slab->used == 0 && false)")
NO_ROOM_FOR_HEADER = ("size + sizeof(struct slab) + PGSIZE", "size + PGSIZE")
UNCHECKED_NULL = ("    if (page == NULL)\n        return NULL;\n", "")
LARGE = "        return alloc_large(size);"
FREE = "void slub_free(void *object)\n{\n"
SIZED_FREE = [
    ("void slub_free(void *object);", ""),
    (FREE, "void slub_free(void *object, size_t size)\n{\n"),
    ("if (slab->pages != 0)", "if (size > 1024)"),
]
ODD_NAMES = "#define slub_init begin\n#define slub_alloc get\n#define slub_free put\n"
CACHES = """
struct kmem_cache { size_t size; };
void *kmem_cache_alloc(struct kmem_cache *cache) { return get(cache->size); }
void kmem_cache_free(struct kmem_cache *cache, void *object) { put(object); }
"""
CREATE = """
struct kmem_cache *kmem_cache_create(const char *name, size_t size, size_t align, void (*ctor)(void *, size_t))
{
    struct kmem_cache *cache = get(sizeof(*cache));
    assert(name[0] != 0 && align == 8 && ctor == NULL);
    if (cache != NULL)
        cache->size = size;
    return cache;
}
void slub_setup(void) { begin(); }
"""
INIT_CACHE = """
void cache_init(struct kmem_cache *cache, size_t size) { cache->size = size; }
void slub_setup(void) { begin(); }
"""
# A manager that passes its calls on to one in another file, and sets up the caches in its init.
WRAPPER = """
static void start(void) { fit_pmm_manager.init(); slub_init(); }
static void add(struct Page *base, size_t n) { fit_pmm_manager.init_memmap(base, n); }
static struct Page *get_run(size_t n) { return fit_pmm_manager.alloc_pages(n); }
static void put_run(struct Page *base, size_t n) { fit_pmm_manager.free_pages(base, n); }
static size_t count(void) { return fit_pmm_manager.nr_free_pages(); }
static void test(void) {}
const struct pmm_manager slub_pmm_manager = {"slub", start, add, get_run, put_run, count, test};
"""


def slub(folder, edits=(), before="", after=""):
    path = folder / "slub.c"
    path.write_text(before + edited("slub.c", edits) + after)
    return path


def case(name, *values, marks=()):
    return pytest.param(*values, id=name, marks=marks)


def calling(prefix_of_alloc, free):
    """Edits that make slub.c get its pages from other functions."""
    return [
        ("= alloc_pages(count)", f"= {prefix_of_alloc}(count)"),
        ("free_pages(kva2page(slab), slab", f"{free}(kva2page(slab), slab"),
        ("free_page(kva2page(slab));\n    }\n}", f"{free}(kva2page(slab), 1);\n    }}\n}}"),
    ]


@pytest.mark.parametrize(
    "edits, before, after, expected",
    [
        case("as it is", [], "", "", r"objects fill 97% of their pages at 32 bytes, 97% at 64, 72% at 96.*\n"
             "sizes:     tried up to 65537 bytes\nfaults:    0\n"),
        case("keeps empty slabs", [KEEP_SLABS], "", "", r"note: +it keeps up to \d+ pages"),
        case("free takes a size", SIZED_FREE, "", "", "faults:    0"),
        case("no large blocks", [(LARGE, "        return NULL;")], "", "", "returns NULL for 1025 bytes", marks=slow),
        case("asserts its limit", [(LARGE, '        panic("large");')], "", "", "panics for 1025 bytes", marks=slow),
        case("caches", [], ODD_NAMES, CACHES + CREATE, "objects:   kmem_cache_alloc and kmem_cache_free"),
        case("caches of the caller", [], ODD_NAMES, CACHES + INIT_CACHE, "up to 1024 bytes", marks=slow),
        case("another file's functions", calling("buddy_alloc_pages", "buddy_free_pages"),
             "#include <pmm.h>\nstruct Page *buddy_alloc_pages(size_t);\nvoid buddy_free_pages(struct Page *, size_t);\n",
             "", "faults:    0", marks=slow),
        case("the course's manager", calling("default_pmm_manager.alloc_pages", "default_pmm_manager.free_pages"),
             "#include <default_pmm.h>\n", "", "faults:    0"),
        case("copies past a literal", [("list_init(&partial[kind]);", '{ list_init(&partial[kind]); char name[32]; memcpy(name, "x", 32); }')],
             "#include <string.h>\n", "", r"note: +the memcpy at slub.c:\d+ reads past", marks=slow),
        case("reads a page that it gave back", [("free_page(kva2page(slab));", "free_page(kva2page(slab)); assert(*(volatile size_t *)&slab->used == 0);")],
             "", "", "faults:    0", marks=slow),
    ],
)
def test_correct_allocator_passes(tmp_path, edits, before, after, expected):
    output = check(slub(tmp_path, edits, before, after), passes=True)
    assert output.startswith("checking:  no page manager and an object allocator\n")
    assert re.search(expected, output), output


@pytest.mark.parametrize(
    "edits, words, line",
    [
        case("overlap", [("offset += size)", "offset += kind == 3 ? size - 8 : size)")],
             "two objects overlap|writes into an object", None),
        case("a page for each", [("    if (kind == CLASSES)", "    if (true)")],
             "do not share pages 256 objects of 32 bytes took 256 pages", None),
        case("three to a page", [("    size_t kind = 0;\n    while", "    size_t kind = CLASSES - 1;\n    while")],
             "do not share pages 256 objects of 32 bytes took 86 pages", None, marks=slow),
        case("misaligned", [("offset = sizeof(*slab);", "offset = sizeof(*slab) + 4;")], "not aligned .* not a multiple of", None),
        case("past its pages", [NO_ROOM_FOR_HEADER], "does not fit in its pages .* run on into page 871", None),
        case("writes past its page", [("offset + size <= PGSIZE", "offset <= PGSIZE + size")],
             "writes outside its pages .* page 871", "*(void **)object = slab->unused;"),
        case("writes after free_page", [("free_page(kva2page(slab));", "free_page(kva2page(slab));\nslab->used = 1;")],
             "writes outside its pages In slub_free", "slab->used = 1;", marks=slow),
        case("writes into a neighbour", [("    slab->used++;", "    slab->used++;\nif (kind == 2 && slab->used == 2) ((long *)object)[4] = 0;")],
             "writes into an object that is in use In slub_alloc", "if (kind == 2 && slab->used == 2) ((long *)object)[4] = 0;"),
        case("loses pages", [LEAK], r"lost after large blocks .* 64 rounds of: p\[0\] = slub_alloc", None),
        case("free does nothing", [("    if (slab->unused == NULL)\n        list_add", "    return;\n    if (false)\n        list_add")],
             "never used again With every object freed", None),
        case("reuses only empty slabs",
             [("        list_add(&partial[slab->kind], &slab->link);\n    push(slab, object);", "        list_init(&slab->link);")],
             "never used again .* Every other one was freed", None, marks=slow),
        case("unchecked NULL", [UNCHECKED_NULL], "when pages run out .* NULL from alloc_pages is not passed on", "return page2kva(page);"),
        case("asserts on NULL", [(UNCHECKED_NULL[0], "    assert(page);\n")], "when pages run out", "assert(page);", marks=slow),
        case("loses a page on failure",
             [("    struct slab *const block = take(count);", "    struct Page *spare = alloc_page();\n    struct slab *const block = take(count);"),
              ("    block->pages = count;", "    block->pages = count;\n    free_page(spare);")],
             "pages are lost when a request fails", None, marks=slow),
        case("descriptor for memory", [(LARGE, "        return alloc_pages(1);")], "only describes a page", None, marks=slow),
        case("frees a slab in use", [("--slab->used == 0", "--slab->used <= 1")], "wrong pages .* are in use",
             "free_page(kva2page(slab));", marks=slow),
        case("frees too many", [("slab), slab->pages)", "slab), slab->pages + 1)")], "wrong pages .* does not hold page", None, marks=slow),
        case("counts on zeros", [("    slab->pages = 0;\n", "")], "new page that it has not written", None, marks=slow),
        case("a gap in the sizes", [(LARGE, "        return size <= 2048 ? NULL : alloc_large(size);")],
             "refuses .* smallest that shows it is 1025 and the largest 2048", None, marks=slow),
        case("endless", [(FREE, FREE + "    while (object != NULL) partial[0].prev = partial[0].next;\n")], "endless loop In slub_free", None, marks=slow),
    ],
)
def test_fault_is_named(tmp_path, edits, words, line):
    path = slub(tmp_path, edits)
    output = check(path, passes=False)
    assert len(findings(output)) == 1 and re.search(words, findings(output)[0]), output
    assert line is None or named_line(path, output) == line, output
    assert "No fault was found" not in output


@slow
@pytest.mark.parametrize("slots, passes", [(64, True), (65, False)])
def test_objects_may_come_from_an_array_but_not_from_beyond_it(tmp_path, slots, passes):
    (tmp_path / "pool.c").write_text(f"""#include <defs.h>
        static long pool[64][8];
        static char used[{slots}];
        void *kmalloc(int size, unsigned flags) {{
            for (int i = 0; size <= 64 && i < {slots}; i++)
                if (!used[i]) {{ used[i] = 1; return (char *)pool + 64 * i; }}
            return NULL;
        }}
        int kfree(const void *object) {{ return used[((char *)object - (char *)pool) / 64] = 0; }}
    """)
    output = check(tmp_path / "pool.c", passes=passes)
    assert "from an array" in output and (passes or "past the end of one of its" in output), output


@slow
def test_one_fault_does_not_hide_another(tmp_path):
    found = " ".join(findings(check(slub(tmp_path, [NO_ROOM_FOR_HEADER, UNCHECKED_NULL, LEAK]), passes=False)))
    assert all(words in found for words in ("does not fit", "pages run out", "lost after large")), found


@pytest.mark.parametrize(
    "edits, over",
    [
        case("through alloc_pages", [], "the checker's own page manager"),
        case("directly", calling("fit_alloc", "fit_free"), "fit_pmm_manager", marks=slow),
    ],
)
def test_a_good_manager_does_not_cover_for_a_broken_allocator(tmp_path, edits, over):
    leak = ("slab), slab->pages)", "slab), 1)")
    output = check(slub(tmp_path, [*edits, leak], before=edited("fit_pmm.c")), passes=False)
    assert f"faults:    0\n\nobjects:   slub_alloc and slub_free, over {over}\n" in output
    assert "lost after large blocks" in output


@slow
def test_an_allocator_is_not_blamed_for_the_manager_below_it(tmp_path):
    write(tmp_path, "fit", [("    join_next(list_prev(&base->page_link));", "")])
    edits = calling("fit_pmm_manager.alloc_pages", "fit_pmm_manager.free_pages")
    start = "#include <pmm.h>\nextern const struct pmm_manager fit_pmm_manager;\n"
    pages, objects = check(slub(tmp_path, edits, start, WRAPPER), passes=False).split("objects:  ")
    assert "not merged" in pages and "faults:    0\n" in objects


@slow
def test_an_allocator_bound_to_a_faulty_manager_is_not_checked(tmp_path):
    manager = edited("fit_pmm.c", [("    join_next(list_prev(&base->page_link));", "")])
    output = check(slub(tmp_path, calling("fit_alloc", "fit_free"), before=manager), passes=False)
    assert "not checked: slub_alloc and slub_free. They take their pages straight from" in output


@slow
def test_a_failing_own_check_does_not_keep_the_objects_from_being_checked(tmp_path):
    manager = edited("fit_pmm.c", [("    free_page(page);", "    assert(0);")])
    output = check(slub(tmp_path, calling("fit_alloc", "fit_free"), before=manager), passes=False)
    assert "own check: failed" in output and output.endswith("faults:    0\n\nRESULT: FAIL\n")


@slow
def test_the_labs_error_numbers_are_found(tmp_path):
    (tmp_path / "libs").mkdir()
    (tmp_path / "libs" / "error.h").write_text("#define E_NO_MEM 4\n")
    (tmp_path / "kern" / "mm").mkdir(parents=True)
    check(slub(tmp_path / "kern" / "mm", before="#include <error.h>\nint code = E_NO_MEM;\n"), passes=True)


@slow
def test_an_allocator_runs_on_a_manager_that_is_slow_to_start(tmp_path):
    path = slub(tmp_path, calling("fit_alloc", "fit_free"), before=edited("fit_pmm.c", [QUADRATIC]))
    assert "over fit_pmm_manager" in check(path, passes=True)


def test_a_fixed_virtual_address_is_named(tmp_path):
    path = slub(tmp_path, [("return page2kva(page);", "return (void *)(page2pa(page) + offset);")],
                before="static unsigned long offset = 0xffffffff40000000;\n")
    output = check(path, passes=False)
    assert "fixed virtual address 0xffffffff40000000 at slub.c:1," in output and not findings(output)


def test_make_variables_name_other_functions(tmp_path):
    path = slub(tmp_path, [LEAK], before=ODD_NAMES)
    output = check(path, passes=False)
    assert "not checked: " in output and "KMALLOC=" in output and "No fault was found" in output
    output = check(path, passes=False, variables={"KMALLOC": "get", "KFREE": "put"})
    assert "not checked: get and put. Perhaps begin must" in output and not findings(output)
    output = check(path, passes=False, variables={"KMALLOC": "get", "KFREE": "put", "KMALLOC_INIT": "begin"})
    assert "lost after large blocks" in output and "    begin();\n" in output


@pytest.mark.parametrize(
    "variable, name, words",
    [("KMALLOC", "$(shell touch ran);", "defines no such function"), ("KFREE", "slub_init", "can call only f(object)")],
)
def test_a_wrong_name_is_explained(tmp_path, variable, name, words):
    output = check(slub(tmp_path), passes=False, variables={variable: name})
    assert words in output and "No fault was found" in output and not (ROOT / "ran").exists()


@slow
def test_a_pass_says_what_it_leaves_out(tmp_path):
    slub(tmp_path, [LEAK])
    path = write(tmp_path, "fit", [("static void fit_init(void)", "void *tiny_alloc(int n) { return 0; }\nstatic void fit_init(void)")])
    output = check(path, passes=True)
    assert output.startswith("checking:  1 page manager\n")
    assert "not checked: objects. tiny_alloc may be" in output
    assert "not checked: the object allocator in slub.c" in output


def test_the_students_page_shows_a_real_report(tmp_path):
    assert check(slub(tmp_path, [NO_ROOM_FOR_HEADER]), passes=False) in (ROOT / "docs" / "students.md").read_text()
