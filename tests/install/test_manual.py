"""What the manual shows or counts is true."""

import re

import pytest
from kernel.booting import boot
from support import BUILD, ROOT, fixed_addresses, run, succeed


def test_the_readme_example_builds_and_runs(tmp_path):
    (source,) = re.findall(r"```c\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    (tmp_path / "use.c").write_text(source)
    includes = [f"-I{ROOT / part / 'include'}" for part in ("mm", "sync", "host-sim")]
    library = BUILD / "host/libhartwood-sim.a"
    program = tmp_path / "use"
    succeed("gcc", "-Wall", "-Werror", *includes, tmp_path / "use.c", library, "-pthread", "-o", program)
    assert succeed(program) == ""


def test_the_reading_order_is_as_long_as_it_says():
    page = (ROOT / "docs/architecture.md").read_text()
    section = page.split("## Reading order")[1].split("\n## ")[0]
    files = re.findall(r"`((?:mm|sync)/[\w/]+\.[ch])`", section)
    for layer in re.findall(r"\(\.\./(mm/\w+)/README\.md\)", section)[:4]:
        listed = re.findall(r"^\| (`.*?) \|", (ROOT / layer / "README.md").read_text(), re.M)
        files += [f"{layer}/{name}" for name in set(re.findall(r"`(\w+\.[ch])`", " ".join(listed)))]
    assert len(files) > 10
    said = int(re.search(r"about ([\d,]+)\s+lines", section)[1].replace(",", ""))
    assert abs(sum(len((ROOT / name).read_text().splitlines()) for name in files) - said) < said / 10


def test_no_page_refers_to_a_line_by_its_number():
    about_other_code = {ROOT / "docs/students.md"}
    for page in {*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")} - about_other_code:
        assert not re.findall(r"\w+\.(?:[chS]|py)(?::|#L)\d+", page.read_text()), page


def output_of(command):
    """What a sample's command prints, from the programs that `make test` has built."""
    debug = "DEBUG=1" in command
    if command.startswith("make qemu"):
        return boot(command.partition("ARGS=")[2], debug=debug).text
    program, *arguments = command.partition(" && build/")[2].split()
    result = run(*fixed_addresses(), BUILD / ("debug" if debug else "") / program, *arguments)
    return result.stdout + result.stderr


@pytest.mark.parametrize("page", ["debugging", "exploring", "kernel"])
def test_each_sample_is_what_its_command_prints(page):
    """A line of three dots stands for any lines, and an ellipsis for a number."""
    samples = re.findall(r"^```\n\$ (.*?)\n(.*?)^```", (ROOT / f"docs/{page}.md").read_text(), re.S | re.M)
    assert samples
    for command, sample in samples:
        lines = ["(?:.*\n)*" if line.strip() == "..." else re.escape(line) for line in sample.splitlines(True)]
        pattern = "".join(lines).replace("…", "[0-9a-f]+")
        output = output_of(command)
        assert re.search(f"^{pattern}", output, re.M), f"{command} prints:\n{output}"
