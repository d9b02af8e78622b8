"""What `make install` and `make dist` give, used from outside the checkout."""

import os
import re
import shlex
import shutil
import stat
import tarfile

import pytest
from support import BUILD, BUILD_AS_GIVEN, ROOT, fixed_addresses, make, run, succeed

HERE = ROOT / "tests" / "install"
SOURCES = "share/hartwood"
EXAMPLES = f"{SOURCES}/docs/examples"
PACKAGES = ["hartwood-sim", "hartwood-sim-debug", "hartwood-sim-asan", "hartwood-sim-tsan"]
CROSS = "riscv64-unknown-elf-"
OUR_NAME = re.compile(r"(mm|sync|sim|hartwood)_")
slow = pytest.mark.slow


def install(*variables, **options):
    result = make("install", *variables, **options)
    assert result.returncode == 0, result.stderr


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    install(f"PREFIX={folder}")
    return folder


def pkg_config(prefix, *arguments):
    search = {"PKG_CONFIG_PATH": str(prefix / "lib" / "pkgconfig")}
    return shlex.split(succeed("pkg-config", *arguments, env=search))


def run_program(prefix, source, folder, *arguments, package="hartwood-sim", compiler="gcc"):
    flags = pkg_config(prefix, "--cflags", "--libs", package)
    succeed(compiler, "-Wall", "-Werror", source, *flags, "-o", "program", cwd=folder)
    return run(*fixed_addresses(), "./program", *arguments, cwd=folder)


def check_host_example(prefix, folder, **options):
    result = run_program(prefix, prefix / EXAMPLES / "host.c", folder, **options)
    assert result.returncode == 0 and result.stdout.endswith("RESULT: PASS\n"), result.stderr


# In these checks, `copied` has the files and the guide that a user copies from, and `sources` is
# what gets compiled. tests/released gives them an earlier release as `copied`.
def check_bare_metal_example(copied, sources, folder, hart_counts):
    shutil.copytree(copied / "docs/examples/bare-metal", folder, dirs_exist_ok=True)
    for harts in hart_counts:
        output = succeed("make", "run", f"HARTWOOD={sources}", f"SMP={harts}", cwd=folder)
        assert output.endswith("RESULT: PASS\n")


def names(file, *options):
    lines = succeed(f"{CROSS}nm", "-P", "-g", *options, file).splitlines()
    return {line.split()[0] for line in lines if line and not line.endswith(":")}


def check_freestanding(file, *from_kernel):
    assert names(file, "--undefined-only") - {"memset", "memcpy"} == set(from_kernel)
    exported = names(file, "--defined-only")
    assert "mm_init" in exported and not [name for name in exported if not OUR_NAME.match(name)]


def lines_of_the_guide(heading, copied, sources):
    section = (copied / "docs" / "porting.md").read_text().split(f"## {heading}\n")[1]
    return re.search(r"```make\n(.*?)```", section, re.S)[1].replace(f"/usr/local/{SOURCES}", str(sources))


@pytest.mark.parametrize("package", PACKAGES)
def test_host_example_runs(prefix, tmp_path, package):
    check_host_example(prefix, tmp_path, package=package)


@pytest.mark.parametrize(
    "package, mistake, words",
    [
        ("hartwood-sim-debug", "leak", r"mistakes\.c:\d+"),
        ("hartwood-sim-asan", "stale", r"AddressSanitizer(.|\n)*mistakes\.c:\d+"),
        ("hartwood-sim-tsan", "race", r"data race(.|\n)*mistakes\.c:\d+"),
    ],
)
def test_flavour_finds_a_users_mistake(prefix, tmp_path, package, mistake, words):
    result = run_program(prefix, HERE / "mistakes.c", tmp_path, mistake, package=package)
    assert result.returncode != 0 and re.search(words, result.stdout + result.stderr)


def test_a_race_shows_even_if_the_second_cpu_starts_after_the_first_is_done(prefix, tmp_path):
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        result = run_program(
            prefix, HERE / "mistakes.c", tmp_path, "race", package="hartwood-sim-tsan"
        )
    finally:
        os.sched_setaffinity(0, cores)
    assert "data race" in result.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_in_the_checkout_and_once_installed(prefix):
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *prefix.rglob("*.md")]
    links = [
        (page, page.parent / (path or page.name), anchor)
        for page in pages
        for path, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text())
    ]
    assert len(links) > 100
    for page, target, anchor in links:
        assert target.exists() and (not anchor or anchor in anchors(target)), (page, target, anchor)


def test_command_and_packages_have_one_version(prefix):
    (version,) = set(pkg_config(prefix, "--modversion", *PACKAGES))
    assert version in succeed(prefix / "bin" / "hartwood-sim", "--version", cwd="/")


@pytest.mark.parametrize("package", PACKAGES)
def test_library_exports_only_our_names(prefix, package):
    listing = succeed("nm", "-P", "-g", "--defined-only", prefix / "lib" / f"lib{package}.a")
    exported = re.findall(r"^(?:__odr_asan\.)?(\S+) \w ", listing, re.M)
    assert "sim_start" in exported and not [name for name in exported if not OUR_NAME.match(name)]


@pytest.mark.parametrize("compiler", ["g++", "clang++"])
def test_each_header_is_cpp(prefix, tmp_path, compiler):
    (tmp_path / "hartwood_port.h").write_text("")
    headers = sorted((prefix / "include" / "hartwood").iterdir())
    assert {"mm.h", "port.h", "sim.h"} <= {header.name for header in headers}
    flags = "-std=c++11 -Wall -Wextra -Wpedantic -Werror -fsyntax-only -I. -x c++".split()
    succeed(compiler, *flags, f"-I{prefix}/include", *headers, cwd=tmp_path)


@pytest.mark.parametrize("port", ["arch/riscv/port", "docs/examples/bare-metal", "docs/examples/xv6"])
def test_each_example_of_a_port_is_cpp(prefix, port):
    flags = "-std=c++17 -ffreestanding -Wall -Wextra -Werror -fsyntax-only -x c++".split()
    succeed(f"{CROSS}gcc", *flags, f"-I{prefix / SOURCES / port}", f"-I{prefix}/include", "-",
            stdin="#include <hartwood/port.h>\n")


def test_a_port_written_as_its_header_says_is_c_and_cpp(prefix, tmp_path):
    header = prefix / "include/hartwood/port.h"
    hooks = re.findall(r"^ \*   (\S.*hartwood_port_.*;)$", header.read_text(), re.M)
    assert len(hooks) == 6
    (tmp_path / "hartwood_port.h").write_text("\n".join(hooks) + "\n")
    for language in ("c", "c++"):
        succeed("gcc", "-Wpedantic", "-Werror", "-fsyntax-only", f"-I{tmp_path}", f"-I{prefix}/include",
                "-x", language, header)


def test_cpp_program_links_every_public_function(prefix, tmp_path):
    headers = sorted((prefix / "include" / "hartwood").iterdir())
    text = re.sub(r"/\*.*?\*/", "", "".join(header.read_text() for header in headers), flags=re.S)
    functions = set(re.findall(r"\b((?:mm|sim)_\w+)\(", re.sub(r"typedef .*", "", text)))
    assert {"mm_kmalloc", "mm_init", "mm_get_stats", "sim_run"} <= functions
    (tmp_path / "all.cpp").write_text(
        "".join(f"#include <hartwood/{name}.h>\n" for name in ("mm", "setup", "stats", "sim"))
        + "".join(f"auto *use_{name} = {name};\n" for name in functions)
        + "int main() {}\n"
    )
    assert run_program(prefix, "all.cpp", tmp_path, compiler="g++").returncode == 0


def test_bare_metal_example_runs(prefix, tmp_path):
    check_bare_metal_example(prefix / SOURCES, prefix / SOURCES, tmp_path, [1, 4])
    check_freestanding(tmp_path / "hartwood.o", "hart_areas", "hartwood_port_print", "hartwood_port_panic")


@slow
@pytest.mark.parametrize("debug", [0, 1])
@pytest.mark.parametrize("level", ["-O0", "-Os", "-O3"])
@pytest.mark.parametrize("compiler", [f"{CROSS}gcc", "clang --target=riscv64-unknown-elf"])
def test_sources_need_only_the_port_however_compiled(prefix, tmp_path, compiler, level, debug):
    sources = prefix / SOURCES
    folders = [sources, sources / "mm/include", sources / "sync/include", prefix / EXAMPLES / "bare-metal"]
    for part in ("mm", "sync"):
        (tmp_path / part).mkdir()
        succeed(*compiler.split(), level, f"-DHARTWOOD_DEBUG={debug}", "-ffreestanding", "-c",
                *(f"-I{folder}" for folder in folders), *sources.glob(f"{part}/*.c"), cwd=tmp_path / part)
    succeed(f"{CROSS}ld", "-r", *tmp_path.rglob("*.o"), "-o", tmp_path / "all")
    check_freestanding(tmp_path / "all", "hart_areas", "hartwood_port_print", "hartwood_port_panic")


def make_xv6(copied, sources, folder):
    kernel = shutil.copytree(copied / "docs/examples/xv6", folder / "kernel")
    shutil.copytree(HERE / "xv6", kernel, dirs_exist_ok=True)
    shutil.copy(ROOT / "kernel/base/string.c", kernel)
    (folder / "Makefile").write_text(
        f"K = kernel\nOBJS = $K/main.o $K/string.o $K/kalloc.o\nCC = {CROSS}gcc\n"
        "CFLAGS = -Wall -Werror -O -g -fno-omit-frame-pointer -MD -mcmodel=medany -nostdlib -I.\n"
        f"$K/kernel: $(OBJS)\n\t{CROSS}ld -T {copied}/docs/examples/bare-metal/link.ld -o $@ $(OBJS)\n"
        "$K/main.o $K/string.o: CFLAGS += $(HARTWOOD_FLAGS) -I$K -I$(HARTWOOD)\n"
        + lines_of_the_guide("Replacing xv6's kalloc", copied, sources)
    )
    return kernel


def make_ucore(copied, sources, folder):
    for name in ("hartwood_pmm.c", "hartwood_pmm.h", "hartwood_bridge.h"):
        shutil.copy(copied / "kernel" / "ucore" / name, folder)
    shutil.copy(HERE / "ucore" / "main.c", folder)
    shutil.copy(ROOT / "kernel/base/string.c", folder)
    (folder / "libs").symlink_to(ROOT / "tools" / "check-pmm" / "ucore")
    (folder / "Makefile").write_text(
        f"kernel = kernel\nKOBJS = main.o hartwood_pmm.o string.o\nCC = {CROSS}gcc\n"
        "CFLAGS = -mcmodel=medany -std=gnu99 -Wall -Werror -O2 -fno-builtin -nostdinc -Ilibs -I.\n"
        f"$(kernel): $(KOBJS)\n\t{CROSS}ld -T {copied}/docs/examples/bare-metal/link.ld -o $@ $(KOBJS)\n"
        "main.o hartwood_pmm.o: hartwood_pmm.h\n"
        "string.o: CFLAGS = -mcmodel=medany -O -ffreestanding -I$(HARTWOOD)\n"
        + lines_of_the_guide("Switching a ucore kernel", copied, sources)
    )
    return folder


def boot(kernel, harts):
    return succeed(*f"qemu-system-riscv64 -machine virt -bios none -smp {harts} -nographic".split(),
                   "-kernel", kernel)


def add_debug_flags(folder):
    with (folder / "Makefile").open("a") as makefile:
        makefile.write("HARTWOOD_FLAGS += -DHARTWOOD_DEBUG=1 -fno-optimize-sibling-calls\n")


def check_xv6_recipe(copied, sources, tmp_path, debug=False):
    kernel = make_xv6(copied, sources, tmp_path) / "kernel"
    if debug:
        add_debug_flags(tmp_path)
    succeed("make", cwd=tmp_path)
    output = boot(kernel, 3)
    found = dict(re.findall(r"^(\w+): (.*)", output, re.M))
    assert int(found["taken"]) == 2 * int(found["free"]) > 2 * (7000 if debug else 8000), output
    assert (found["interrupts"], found["references"], found["check"]) == ("on", "1", "holds")
    assert re.search(r"0x8[0-9a-f]{4}000", found["panic"]), output
    assert int(found["stack"].split()[0]) <= 2048, "half of the stack is for the allocator's caller"
    return found, output


def test_kalloc_for_xv6(prefix, tmp_path):
    found, output = check_xv6_recipe(prefix / SOURCES, prefix / SOURCES, tmp_path)
    assert int(found["superpages"]) >= 10 > int(found["mixed"]), output


@slow
def test_debug_build_for_xv6_fills_pages_and_names_the_caller_of_kalloc(prefix, tmp_path):
    found, output = check_xv6_recipe(prefix / SOURCES, prefix / SOURCES, tmp_path, debug=True)
    addresses = re.findall(r"0x[0-9a-f]+", output)
    places = succeed(f"{CROSS}addr2line", "-e", tmp_path / "kernel" / "kernel", *addresses)
    assert found["junk"] == "yes" and "main.c:" in places and "kalloc.c:" not in places, output


@pytest.mark.parametrize("lab", [make_xv6, make_ucore])
def test_recipe_builds_again_when_a_flag_or_a_source_changes(prefix, tmp_path, lab):
    copy = shutil.copytree(prefix / SOURCES, tmp_path / "hartwood")
    (tmp_path / "lab").mkdir()
    target = lab(copy, copy, tmp_path / "lab").relative_to(tmp_path / "lab") / "hartwood.o"
    (tmp_path / "cc").write_text('for last; do :; done; touch "$last"; echo compiled\n')

    def builds(edited=None):
        for path in tmp_path.rglob("*"):
            os.utime(path, (1, 1), follow_symlinks=False)
        if edited is not None:
            edited.touch()
        return "compiled" in succeed("make", f"CC=sh {tmp_path / 'cc'}", target, cwd=tmp_path / "lab")

    assert builds() and not builds()
    add_debug_flags(tmp_path / "lab")
    assert builds() and not builds()
    for pattern in ("mm/*/*.c", "mm/*/*.h", "mm/include/hartwood/*.h", "sync/*.c"):
        assert builds(edited=min(copy.glob(pattern))), pattern


@slow
def test_adapter_for_ucore_does_what_the_labs_assert(prefix, tmp_path):
    header = make_ucore(prefix / SOURCES, prefix / SOURCES, tmp_path) / "hartwood_pmm.h"
    original = header.read_text()
    for old, new, expected in [
        ("", "", "memory management: hartwood_first_fit_pmm_manager\nkmalloc_init() succeeded!\n"),
        (r"/\* (#define HARTWOOD_PMM_NAME .*) \*/", r"\1", "management: best_fit_pmm_manager\n"),
        ("TAKES_SIZE 0", "TAKES_SIZE 1", "kmalloc_init() succeeded!\n"),
        ("HARTWOOD_KMALLOC 1", "HARTWOOD_KMALLOC 0", "pmm_manager\npassed\n"),
    ]:
        header.write_text(re.sub(old, new, original))
        succeed("make", cwd=tmp_path)
        output = boot(tmp_path / "kernel", 1)
        assert expected in output and output.endswith("passed\n"), output


@slow
def test_adapter_for_ucore_needs_only_what_a_lab_has(prefix, tmp_path):
    check_ucore_recipe(prefix / SOURCES, prefix / SOURCES, tmp_path)


def check_ucore_recipe(copied, sources, tmp_path):
    for name in ("hartwood_pmm.c", "hartwood_pmm.h", "hartwood_bridge.h"):
        shutil.copy(copied / "kernel" / "ucore" / name, tmp_path)
    (tmp_path / "libs").symlink_to(ROOT / "tools" / "check-pmm" / "ucore")
    (tmp_path / "Makefile").write_text(
        f"kernel = kernel.o\nKOBJS = hartwood_pmm.o\nCC = {CROSS}gcc\n"
        "CFLAGS = -mcmodel=medany -std=gnu99 -Wall -Werror -O2 -fno-builtin -nostdinc "
        "-Ilibs\n"
        f"$(kernel): $(KOBJS)\n\t{CROSS}ld -r -o $@ $(KOBJS)\n"
        + lines_of_the_guide("Switching a ucore kernel", copied, sources)
    )
    succeed("make", cwd=tmp_path)
    in_a_lab = "memset memcpy cputchar cprintf __panic pages npage nbase va_pa_offset ucore_csr_sstatus"
    in_a_lab += " watch_self_link"  # of the stand-in for list.h
    assert names(tmp_path / "kernel.o", "--undefined-only") <= set(in_a_lab.split())


def test_destdir_stages_and_leaves_no_trace(tmp_path):
    stage, final = tmp_path / "a stage", tmp_path / "it's #1 `touch ran`"
    succeed("sh", "-c", 'umask 077; exec make "$@"', "sh", f"BUILD={BUILD_AS_GIVEN}", "install",
            f"DESTDIR={stage}", f"PREFIX={final}")
    assert not final.exists() and not (ROOT / "ran").exists()
    (stage / final.relative_to("/")).rename(final)
    assert not [path for path in stage.rglob("*") if path.is_file()]
    assert all(path.stat().st_mode & stat.S_IROTH for path in final.rglob("*"))
    check_host_example(final, tmp_path)


def test_relative_prefix_is_recorded_without_the_checkout(tmp_path):
    install(f"PREFIX={os.path.relpath(tmp_path, ROOT)}")
    assert pkg_config(tmp_path, "--variable=prefix", "hartwood-sim") == [str(tmp_path)]


def test_installing_again_drops_old_sources_only(tmp_path):
    old, foreign = tmp_path / SOURCES / "mm" / "old.c", tmp_path / "lib" / "libother.a"
    for path in (old, foreign):
        path.parent.mkdir(parents=True)
        path.touch()
    install("PREFIX=~", env={"HOME": str(tmp_path)})
    assert foreign.exists() and not old.exists() and old.with_name("hartwood.c").exists()


def unpack(folder):
    result = make("dist")
    assert result.returncode == 0, result.stderr
    archive = ROOT / result.stdout.splitlines()[-1]
    with tarfile.open(archive) as members:
        (top,) = {name.split("/")[0] for name in members.getnames()}
    assert archive == BUILD / f"{top}.tar.gz" and re.fullmatch(r"hartwood-[\d.]+", top)
    succeed("tar", "-xf", archive, cwd=folder)
    return folder / top


def test_archive_makes_itself_again(tmp_path):
    tree = unpack(tmp_path)
    assert not (tree / "build").exists() and not (tree / ".git").exists()
    again = tree / succeed("make", "dist", cwd=tree).strip()
    assert again.read_bytes() == (BUILD / again.name).read_bytes()


def test_the_tests_run_in_a_checkout_with_an_awkward_path(tmp_path):
    tree = unpack(tmp_path).rename(tmp_path / "it's my (copy)")
    succeed("make", "test", "TEST_NEEDS=", "K=test_archive_makes_itself_again", cwd=tree)


@pytest.mark.parametrize("folder", ["", ".", "two words"])
def test_clean_refuses_a_build_folder_that_is_not_its_own(folder):
    result = run("make", "--dry-run", "clean", f"BUILD={folder}")
    assert result.returncode != 0 and "BUILD names a folder" in result.stderr


def clone(folder):
    if not (ROOT / ".git").exists():
        pytest.skip("this tree came from the archive")
    succeed("git", "clone", "-q", ROOT.as_uri(), "clone", cwd=folder)
    return folder / "clone"


@slow
@pytest.mark.parametrize("fetch", [clone, unpack])
def test_from_scratch_outside_the_checkout(tmp_path, fetch):
    tree, prefix = fetch(tmp_path), tmp_path / "prefix"
    assert succeed("make", "-j2", "qemu", "SMP=4", cwd=tree, timeout=600).endswith("RESULT: PASS\n")
    succeed("make", "-j2", "install", "PREFIX=../prefix", cwd=tree, timeout=600)
    shutil.rmtree(tree)
    check_host_example(prefix, tmp_path)
    check_bare_metal_example(prefix / SOURCES, prefix / SOURCES, tmp_path / "example", [4])
