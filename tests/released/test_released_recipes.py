"""A release's examples and recipes, unchanged, on today's checkout and on today's installed copy."""

import re
import shutil

import pytest
from install import test_install as recipes
from install.test_install import prefix  # noqa: F401 (a fixture)
from support import BUILD, ROOT, make, succeed

slow = pytest.mark.slow


@pytest.fixture
def sources(request, tmp_path_factory):
    """What the recipes call HARTWOOD. They do not quote it, and the checkout's path may need that."""
    if request.param == "installed":
        return request.getfixturevalue("prefix") / recipes.SOURCES
    link = tmp_path_factory.mktemp("checkout") / "hartwood"
    link.symlink_to(ROOT)
    return link


def on_both(quick=None):
    """Each case compiles the whole allocator, so at most one is among the quick tests."""
    cases = [pytest.param(at, marks=[] if at == quick else slow) for at in ("checkout", "installed")]
    return pytest.mark.parametrize("sources", cases, indirect=True)


def shell_lines(release, containing):
    blocks = re.findall(r"```sh\n(.*?)```", (release / "docs/porting.md").read_text(), re.S)
    (block,) = [block for block in blocks if containing in block]
    return block


def test_host_example_on_the_checkout(release, tmp_path):
    includes = [f"-I{ROOT / part / 'include'}" for part in ("mm", "sync", "host-sim")]
    succeed("gcc", "-Wall", "-Werror", *includes, release / "docs/examples/host.c",
            BUILD / "host/libhartwood-sim.a", "-pthread", "-ldl", cwd=tmp_path)
    assert succeed(tmp_path / "a.out").endswith("RESULT: PASS\n")


def test_host_recipe_on_the_installed_copy(release, prefix, tmp_path):
    (tmp_path / ".local").symlink_to(prefix)
    (tmp_path / "docs").symlink_to(release / "docs")
    lines = shell_lines(release, "pkg-config")
    output = succeed("sh", "-ec", lines, cwd=tmp_path, env={"HOME": str(tmp_path)})
    assert output.endswith("RESULT: PASS\n")


@slow
@pytest.mark.parametrize("package", recipes.PACKAGES)
def test_host_example_with_each_package(release, prefix, tmp_path, package):
    result = recipes.run_program(prefix, release / "docs/examples/host.c", tmp_path, package=package)
    assert result.returncode == 0 and result.stdout.endswith("RESULT: PASS\n"), result.stderr


@on_both(quick="checkout")
def test_bare_metal_example(release, sources, tmp_path):
    recipes.check_bare_metal_example(release, sources, tmp_path, [4])


@on_both(quick="installed")
def test_xv6_recipe(release, sources, tmp_path):
    recipes.check_xv6_recipe(release, sources, tmp_path)


@on_both()
def test_ucore_recipe(release, sources, tmp_path):
    recipes.check_ucore_recipe(release, sources, tmp_path)


@slow
def test_ucore_adapter_runs_on_todays_bridge(release):
    result = make("check-pmm", f"PMM={release / 'kernel/ucore/hartwood_pmm.c'}", timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr


@on_both()
@pytest.mark.parametrize("more", ["", "-DHARTWOOD_DEBUG=1 -fno-optimize-sibling-calls"])
def test_kernel_recipe_needs_only_the_released_port(release, sources, tmp_path, more):
    shutil.copy(release / "docs/examples/bare-metal/hartwood_port.h", tmp_path)
    lines = shell_lines(release, "-o hartwood.o").rstrip()
    succeed("sh", "-ec", f"{lines} {more}", cwd=tmp_path, env={"H": str(sources)})
    recipes.check_freestanding(tmp_path / "hartwood.o", "hart_areas", "hartwood_port_print", "hartwood_port_panic")


def test_each_optional_macro_of_a_port_is_still_obeyed(release, tmp_path):
    header = (release / "sync/include/hartwood/port.h").read_text()
    macros = set(re.findall(r"^#define (HARTWOOD_PORT_\w+)\(", header, re.M))
    assert len(macros) >= 7
    port = (release / "docs/examples/bare-metal/hartwood_port.h").read_text()
    port += "".join(f"\n#define {macro}(...) obeyed_{macro}" for macro in macros)
    (tmp_path / "hartwood_port.h").write_text(port + "\n")
    includes = [f"-I{folder}" for folder in (tmp_path, ROOT, ROOT / "mm/include", ROOT / "sync/include")]
    code = succeed("gcc", "-E", "-DHARTWOOD_DEBUG=1", *includes, *ROOT.glob("mm/*.c"), *ROOT.glob("sync/*.c"))
    assert set(re.findall(r"obeyed_(\w+)", code)) == macros
