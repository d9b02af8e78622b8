"""A kernel's own macros cannot clash with ours."""

import re

from support import ROOT


def test_every_macro_of_the_library_has_a_prefix():
    defined = {
        (name, str(path.relative_to(ROOT)))
        for part in ("mm", "sync", "host-sim/include")
        for path in (ROOT / part).rglob("*.[ch]")
        for name in re.findall(r"^\s*#\s*define\s+(\w+)", path.read_text(), re.M)
    }
    assert {"MM_ZERO", "SYNC_INLINE"} <= {name for name, _ in defined}
    assert not sorted(macro for macro in defined if not re.match("(MM|SYNC|SIM|HARTWOOD)_", macro[0]))
