"""The sessions in docs/tour.md."""

import re

from monitor.tour import TOUR, retyped
from support import SIM


def outline(page):
    """Each command and the first line of its reply, less the numbers, which follow the tuning."""
    return [re.sub(r"\s*(0x)?[0-9][0-9a-f]*", "", each) for each in re.findall(r"^hartwood> .*\n.*", page, re.M)]


def test_the_tour_still_goes_as_told():
    page = TOUR.read_text()
    blank = re.sub(r"^(hartwood> .*\n)(?:(?!hartwood> |```).*\n)*", r"\1", page, flags=re.M)
    assert len(outline(page)) > 20 and outline(retyped(blank, SIM)) == outline(page)
