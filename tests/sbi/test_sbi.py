"""The SBI layer against a fake firmware; the cases are in cases.c."""

import pytest
from support import BUILD, succeed


@pytest.mark.parametrize(
    "case",
    [
        "partial-writes",
        "no-legacy-console",
        "failing-debug-console",
        "one-return-a-line",
        "vendor-id",
        "stuck-console",
        "no-console",
        "first-version",
        "sparse-hart-ids",
        "failed-start",
    ],
)
def test_sbi(case):
    succeed(BUILD / "asan" / "sbi-test", case)
