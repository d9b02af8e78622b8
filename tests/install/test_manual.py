"""What the README and the architecture page show or count is true."""

import re

from support import BUILD, ROOT, succeed


def test_the_readme_example_builds_and_runs(tmp_path):
    (source,) = re.findall(r"```c\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    (tmp_path / "use.c").write_text(source)
    includes = [f"-I{ROOT / part / 'include'}" for part in ("mm", "sync", "host-sim")]
    library = BUILD / "host/libhartwood-sim.a"
    program = tmp_path / "use"
    succeed("gcc", "-Wall", "-Werror", *includes, tmp_path / "use.c", library, "-pthread", "-o", program)
    assert succeed(program) == ""


def test_the_reading_order_is_under_3000_lines():
    page = (ROOT / "docs/architecture.md").read_text()
    section = page.split("## Reading order")[1].split("\n## ")[0]
    files = re.findall(r"`((?:mm|sync)/[\w/]+\.[ch])`", section)
    assert len(files) > 10
    assert sum(len((ROOT / name).read_text().splitlines()) for name in files) < 3000
