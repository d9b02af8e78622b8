"""mm_check finds each kind of damage, says what it is, survives it and leaves nothing changed."""

import re

import pytest
from support import BUILD, succeed

BUDDY = ["zones=buddy"]
FITS = ["zones=first-fit", "zones=best-fit"]
ANY = BUDDY + FITS

PFN = r"pfn 0x[0-9a-f]+"
LOST = rf"{PFN} is lost"
HINTED = r"zone 0 \(buddy\): a hinted block is on the wrong list, or is miscounted"
TAIL = rf"{PFN} is in a movable run, and is not"
SLAB = r"slab 0x\w+ of widget"
FREE_LIST = rf"{SLAB} has a damaged free list"
PARTIAL = "widget: a partial list is damaged or miscounted"
STOCK = "widget: a stock of magazines is damaged or miscounted"
TWICE = rf"{PFN} is in two places"
CENSUS = r"memory holds 1 slabs .* but the caches know of "
CACHED = r"widget: cached object 0x\w+ is foreign, cached twice or overwritten"
TREE = r"zone 0 \(\w+-fit\): the tree of free blocks has a broken link, height or largest size"

FINDINGS = {
    "free-count": (ANY, r"zone 0: counts \d+ free pages, but its blocks hold \d+"),
    "free-in-use": (ANY, rf"zone 0: free {PFN} is also in use"),
    "free-wrong-zone": (ANY, rf"zone 0: free {PFN} belongs to another zone"),
    "free-in-run": (ANY, TWICE),
    "lost-from-run": (ANY, LOST),
    "lost-single": (BUDDY, LOST),
    "lost-many": (BUDDY, "and 54 more"),
    "internal-in-run": (BUDDY, TWICE),
    "large-length": (BUDDY, LOST),
    "large-page-held": (BUDDY, TWICE),
    "tag-in-use": (ANY, rf"{PFN} is in use, but has a block tag"),
    "tag-inside-block": (ANY, rf"zone 0: free {PFN} has a stale block tag"),
    "map-lacks-free": (ANY, rf"zone 0: free {PFN} has the wrong bit in the free map"),
    "map-has-single": (BUDDY, rf"{PFN} is in use, but in the free map"),
    "map-has-run": (BUDDY, "the free map and the zones disagree"),
    "census-blocks": (ANY, "zone 0: a pool miscounts its free blocks"),
    "census-huge": (ANY, "zone 0: a pool miscounts its free blocks"),
    "block-kind": (BUDDY, HINTED),
    "block-list": (BUDDY, HINTED),
    "block-not-offered": (BUDDY, HINTED),
    "block-count": (BUDDY, HINTED),
    "block-free-pages": (BUDDY, ".*the free stretches of its hinted blocks are miscounted"),
    "block-stretches": (BUDDY, ".*the free stretches of its hinted blocks are miscounted"),
    "block-unlisted": (ANY, rf"zone 0: free {PFN} is also in use, or is free twice"),
    "block-free-bits": (BUDDY, "the free map and the zones disagree"),
    "tail-without-head": (BUDDY, TAIL),
    "tail-lost": (BUDDY, LOST),
    "tail-in-packed-run": (BUDDY, TWICE),
    "tail-by-state-alone": (BUDDY, TAIL),
    "cached-twice": (BUDDY, "cpu 0: a page cache holds a bad pointer"),
    "cached-and-free": (FITS, rf"zone 0: cached {PFN} is also in use, or is free twice"),
    "cached-with-tag": (BUDDY, rf"zone 0: cached {PFN} has a stale block tag"),
    "cached-wild": (BUDDY, "cpu 0: a page cache holds a bad pointer"),
    "cached-past-end": (BUDDY, "cpu 0: a page cache holds a bad pointer"),
    "buddy-wild-link": (BUDDY, r"zone 0 \(buddy\): a free list has a broken link"),
    "buddy-cycle": (BUDDY, ".*a free list has a broken link"),
    "buddy-wrong-order": (BUDDY, ".*a block is on the list of another order"),
    "buddy-misaligned": (BUDDY, ".*a block is misaligned or runs past its bank"),
    "buddy-past-end": (BUDDY, ".*a block is misaligned or runs past its bank"),
    "buddy-unmerged": (BUDDY, ".*two free buddies were not merged"),
    "tree-wild-link": (FITS, TREE),
    "tree-cycle": (FITS, TREE),
    "tree-height": (FITS, TREE),
    "tree-lopsided": (FITS, TREE),
    "tree-largest": (FITS, TREE),
    "tree-order": (FITS, ".*the tree of free blocks is out of order"),
    "fit-end-untagged": (FITS, ".*the two ends of a free block disagree"),
    "fit-end-size": (FITS, ".*the two ends of a free block disagree"),
    "fit-unmerged": (FITS, ".*two free neighbours were not merged"),
    "slab-orphan": (BUDDY, r"slab 0x\w+ belongs to no cache"),
    "slab-page-state": (BUDDY, rf"{SLAB} has a page that is not its own"),
    "slab-page-start": (BUDDY, rf"{SLAB} has a page that is not its own"),
    "slab-page-class": (BUDDY, rf"{SLAB} has a page that leads to another size class"),
    "free-page-class": (BUDDY, r"pfn 0x\w+ has a stale size class"),
    "list-head": (BUDDY, FREE_LIST),
    "list-link": (BUDDY, FREE_LIST),
    "list-link-wild": (BUDDY, FREE_LIST),
    "list-mark": (BUDDY, FREE_LIST),
    "list-cycle": (BUDDY, FREE_LIST),
    "list-cut": (BUDDY, FREE_LIST),
    "slab-kept-empty": (BUDDY, rf"{SLAB} is owned though full, or kept though empty"),
    "slab-owned-full": (BUDDY, rf"{SLAB} is owned though full, or kept though empty"),
    "partial-wild": (BUDDY, PARTIAL),
    "partial-cycle": (BUDDY, PARTIAL),
    "partial-count": (BUDDY, PARTIAL),
    "partial-dropped": (BUDDY, CENSUS + r"1 \(0, 0,"),
    "depot-count": (BUDDY, STOCK),
    "magazine-wild": (BUDDY, STOCK),
    "slab-not-owned": (BUDDY, "widget: cpu 0 uses a slab that it does not own"),
    "slab-count": (BUDDY, CENSUS + "2"),
    "page-count": (BUDDY, CENSUS + "1"),
    "out-count": (BUDDY, "1 objects are off their slabs' lists, but the caches count 2"),
    "stack-twice": (BUDDY, CACHED),
    "stack-live": (BUDDY, CACHED),
    "stack-foreign": (BUDDY, CACHED),
    "stack-and-list": (BUDDY, FREE_LIST + ", or an object on it is also cached"),
}


@pytest.mark.parametrize("variant", ["host", "debug"])
@pytest.mark.parametrize("name", FINDINGS)
def test_mm_check_finds(name, variant):
    machines, finding = FINDINGS[name]
    for options in machines:
        output = succeed(BUILD / variant / "break-invariant", name, options, timeout=20)
        parts = re.fullmatch(r"before:\nbroken:\n(.*)still broken:\n(.*)mended:\n", output, re.S)
        assert parts and parts[1] == parts[2], output
        assert re.search("^mm_check: " + finding, parts[1], re.M), output
