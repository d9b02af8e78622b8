"""The corners of mm/ and sync/ that a running machine cannot reach."""

import pytest
from support import BUILD, succeed


@pytest.mark.parametrize("variant", ["host", "debug"])
def test_mm_init_refuses_bad_configurations_and_uses_all_of_an_odd_map(variant):
    assert succeed(BUILD / variant / "odd-machines") == ""


@pytest.mark.parametrize("variant", ["host", "debug"])
def test_formatting_agrees_with_the_c_library(variant):
    assert succeed(BUILD / variant / "formats") == f"{7:0699d}\n"
