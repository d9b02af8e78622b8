"""What a user puts in a make variable is never run, by the system's make or by make 4.4."""

import os
import re

import pytest
from support import ROOT, run, succeed

# These are parts of commands or of rules, and make expands them as it does in any project.
BUILD_SETTINGS = {"DEBUG", "BUILD", "V", "CROSS", "CFLAGS", "LDFLAGS", "PYTHON", "CLANG_FORMAT"}


def text_variables():
    """Read from the manual, so that a new variable cannot be left out."""
    section = (ROOT / "docs/options.md").read_text().split("## Make variables")[1].split("\n## ")[0]
    first_cells = "".join(re.findall(r"^\|([^|]*)", section, re.M))
    names = set(re.findall(r"`(\w+)`", first_cells)) - BUILD_SETTINGS
    assert names >= {"ARGS", "PMM", "CSV", "K"}
    return sorted(names)


@pytest.fixture(params=["system", "4.4"])
def program(request):
    if request.param == "system":
        return "make"
    found = run(".ci/packages", "make-4.4").stdout.strip()
    if not found:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("there is no make 4.4; `make setup test` installs it with micromamba")
    return found


@pytest.fixture
def text(tmp_path):
    mark = tmp_path / "ran"
    yield f"it's $(shell >{mark}) `>{mark}` $(>{mark}) '; >{mark}; ' \"a#b\" $$ $x"
    assert not mark.exists()


@pytest.mark.parametrize("first", [(), ("clean",)], ids=["directly", "through a second make"])
def test_every_text_variable_arrives_as_it_was_typed(program, text, tmp_path, first):
    settings = [f"{name}={text}" for name in text_variables()]
    prints_its_environment = ("lint-layers", "PYTHON=env #")
    shown = succeed(program, f"BUILD={tmp_path}/build", *settings, *first, *prints_its_environment)
    assert set(settings) <= set(shown.splitlines())


def test_no_recipe_pastes_the_text_into_a_command(program, text, tmp_path):
    targets = set(re.findall(r"^  make (\S+)", succeed(program, "help"), re.M))
    targets -= {"setup", "clean", "replay-docs"}  # the last refuses another build folder
    settings = [f"{name}={text}" for name in text_variables()]
    commands = succeed(program, "--dry-run", f"BUILD={tmp_path}/build", *settings, *sorted(targets))
    assert "tools/qemu.py" in commands and "a#b" not in commands


@pytest.mark.skipif(os.geteuid() != 0, reason="only root gets as far as the folder")
def test_debian_13_is_not_installed_among_other_files_or_in_the_checkout(tmp_path):
    (tmp_path / "thesis").touch()
    for folder, cause in [(tmp_path, "holds other files"), (ROOT / "debian", "outside the checkout")]:
        result = run(".ci/debian13", env={"DEBIAN_ROOT": str(folder)})
        assert result.returncode == 1 and cause in result.stderr
    assert os.listdir(tmp_path) == ["thesis"] and not (ROOT / "debian").exists()


def test_a_missing_formatter_is_named():
    result = run("make", "lint-format", "CLANG_FORMAT=no-such-formatter")
    assert result.returncode != 0 and "only version 19 decides the layout" in result.stderr
