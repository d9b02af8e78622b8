"""The page that --html writes: its data, its file, and how it behaves in a browser."""

import json
import re
from collections import Counter

import pytest
from support import BUILD, SIM, run, succeed

START = "  sh 1 [000] 1.000000: kmem:"
HOSTILE = "</script><img/src/onerror='document.title+1'>\"\\&<!--@DATA@é"
ONE_EVENT = f"{START}kmem_cache_alloc: ptr=0x40 name={HOSTILE} bytes_req=4000 bytes_alloc=4096\n"


def data_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page.read_text(), re.S)[1])


def cells_of(frame):
    return "".join(c * int(n or 1) for c, n in re.findall(r"(\D)(\d*)", frame["map"]))


def test_maps_agree_with_the_figures(replay, sample, tmp_path):
    page = tmp_path / "page.html"
    report = replay(sample, "--html", page, checked=True)
    assert not re.search(r"https?:|src=|href=|url\(|@import", page.read_text())
    policies = data_of(page)["policies"]
    for policy in policies:
        events = [frame["events"] for frame in policy["frames"]]
        assert events == [-(-29113 * i // 100) for i in range(101)]
        for frame in policy["frames"]:
            cells = Counter(cells_of(frame))
            assert sum(cells[letter] for letter in "AMKS") * 4096 == frame["used"] <= policy["peak_bytes"]
        assert cells["A"] + cells["M"] + cells["K"] >= report["trace"]["live_pages_end"]
        assert cells["M"] > cells["A"] > 0 and cells["S"] and cells["C"]
    assert policies[0]["frames"][-1]["map"] != policies[1]["frames"][-1]["map"]


@pytest.mark.parametrize("pcp", ["on", "off"])
def test_peak_counts_slabs(replay, tmp_path, pcp):
    line = START + "kmalloc: ptr={:#x} bytes_req=200 bytes_alloc=256\n"
    trace = "".join(line.format(256 * i) for i in range(1, 900))
    replay(trace, f"pcp={pcp}", "--html", tmp_path / "page.html")
    for policy in data_of(tmp_path / "page.html")["policies"]:
        assert policy["peak_bytes"] == policy["frames"][-1]["used"] > 899 * 200


def test_map_of_a_large_machine_is_bounded_and_shows_holes(replay, tmp_path):
    trace = f"{START}mm_page_alloc: pfn=1024 order=10\n{START}mm_page_free: pfn=1500 order=0\n"
    replay(trace, "mem=2G", "zones=first-fit", "--html", tmp_path / "page.html")
    [policy] = data_of(tmp_path / "page.html")["policies"]
    cells = cells_of(policy["frames"][-1])
    assert (len(policy["frames"]), policy["pages_per_cell"]) == (3, 32)
    assert len(cells) <= 16384 and "AaA" in cells


@pytest.mark.parametrize("pcp", ["on", "off"])
def test_a_run_is_aligned_to_its_length(replay, tmp_path, pcp):
    line = START + "mm_page_alloc: pfn={} order={} migratetype={}\n"
    trace = "".join(line.format(64 * i, 0, 0) + line.format(64 * i + 32, 5, 1) for i in range(1, 40))
    replay(trace, f"pcp={pcp}", "--no-hints", "--html", tmp_path / "page.html")
    for policy in data_of(tmp_path / "page.html")["policies"]:
        runs = list(re.finditer("M{32}", cells_of(policy["frames"][-1])))
        assert [run.start() % 32 for run in runs] == [0] * 39


def marker(text):
    return f"  sh-1 [000] ..... 1.000000: tracing_mark_write: {text}\n"


def allocations(first, count):
    return "".join(f"{START}mm_page_alloc: pfn={512 + first + i} order=0\n" for i in range(count))


def test_each_marker_has_a_frame_and_changes_no_figure(replay, tmp_path):
    trace = marker("first") + allocations(0, 333) + marker("kfree: ptr=40") + marker("again \r")
    trace += allocations(333, 667) + "sh-1 [000] 2.0: print:     tracing_mark_write: last\n"
    report = replay(trace, "--html", tmp_path / "page.html", checked=True)
    assert [tuple(m.values()) for m in report["trace"]["markers"]] == [
        ("first", 0), ("kfree: ptr=40", 333), ("again", 333), ("last", 1000),
    ]
    data = data_of(tmp_path / "page.html")
    for shown in (*data["policies"], data["linux"]):
        assert [frame["events"] for frame in shown["frames"]] == sorted([*range(0, 1001, 10), 333])
        assert all(frame["used"] == 4096 * frame["events"] for frame in shown["frames"])
    assert report["linux"] == replay(allocations(0, 1000), checked=True)["linux"]


def test_markers_are_bounded(replay, tmp_path):
    trace = "".join(allocations(7 * i, 7) + marker(i) for i in range(200))
    report = replay(trace, "--html", tmp_path / "page.html", checked=True)
    assert (len(report["trace"]["markers"]), report["trace"]["markers_left_out"]) == (50, 150)
    assert "over 50 markers" in report["warnings"]


def test_names_stay_text(tmp_path):
    trace, page = tmp_path / "<img>\033[2J\n.txt", tmp_path / "page.html"
    trace.write_bytes(ONE_EVENT.encode().replace("é".encode(), "é".encode() + b"\xff\xc2\x9b"))
    assert "<img>?[2J?.txt: 1 event on 1 CPU\n" in succeed(SIM, "replay", trace, "--html", page)
    assert "<img" not in page.read_text() and "<!--" not in page.read_text()
    assert data_of(page)["trace"]["caches"][0]["name"] == HOSTILE + "???"


def test_the_trace_is_never_overwritten(tmp_path):
    (tmp_path / "trace.txt").write_text(ONE_EVENT)
    (tmp_path / "link.html").symlink_to("trace.txt")
    for command in (
        '"$0" replay trace.txt --html link.html',
        '"$0" replay --html link.html < trace.txt',
        'cat trace.txt | "$0" replay --html trace.txt',
    ):
        result = run("sh", "-c", command, SIM, cwd=tmp_path)
        assert result.returncode == 1 and "cannot write the page" in result.stderr
        assert (tmp_path / "trace.txt").read_text() == ONE_EVENT


def test_a_page_is_replaced_whole_or_not_at_all(tmp_path):
    page, link = tmp_path / "page.html", tmp_path / "link.html"
    page.write_text("old")
    page.chmod(0o640)
    link.symlink_to(page)
    for limit, trace, cause in (("4", ONE_EVENT, "too large"), ("unlimited", "", "no kmem")):
        command = f'ulimit -f {limit}; exec "$0" replay --html "$1"'
        result = run("sh", "-c", command, SIM, link, stdin=trace)
        assert result.returncode == 1 and cause in result.stderr
        assert page.read_text() == "old" and sorted(tmp_path.iterdir()) == [link, page]
    succeed(SIM, "replay", f"--html={link}", stdin=ONE_EVENT)
    assert link.is_symlink() and page.stat().st_mode & 0o777 == 0o640
    assert page.read_text().endswith("</html>\n")


def test_a_bad_folder_is_reported_before_the_run(tmp_path):
    result = run(SIM, "replay", "--html", tmp_path / "missing" / "page.html", stdin=ONE_EVENT)
    assert (result.returncode, result.stdout) == (1, "") and "No such file" in result.stderr


@pytest.fixture(scope="module")
def browser():
    from browser import open_browser

    with open_browser() as driver:
        yield driver


COUNT_ALLOCATED_PIXELS = """
return [...document.querySelectorAll("canvas")].map(canvas => {
  const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const colours = Array.from({length: data.length / 4}, (_, i) => data.slice(4 * i, 4 * i + 4));
  return colours.filter(rgb => rgb.join() === "122,31,18,255").length;
});
"""


@pytest.mark.browser
def test_slider_moves_the_maps(browser, sample, tmp_path):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.support.wait import WebDriverWait

    (tmp_path / "compile.perf.txt").write_text(sample)
    succeed(SIM, "replay", "compile.perf.txt", "--html", "page.html", cwd=tmp_path)
    data = data_of(tmp_path / "page.html")
    policies = [*data["policies"], data["linux"], *data["alone"]]
    browser.get((tmp_path / "page.html").as_uri())
    slider = browser.find_element("id", "slider")

    def shown_frame():
        index = int(slider.get_attribute("value"))
        frames = [policy["frames"][index] for policy in policies]
        assert f"event {frames[0]['events']:,} of" in browser.find_element("id", "position").text
        allocated = [cells_of(frame).count("A") for frame in frames]
        assert browser.execute_script(COUNT_ALLOCATED_PIXELS) == allocated
        return index

    assert browser.find_element("id", "findings").text == " ".join(data["findings"])
    slider.send_keys(Keys.HOME)
    assert shown_frame() == 0
    ActionChains(browser).drag_and_drop_by_offset(slider, slider.size["width"] // 4, 0).perform()
    assert 70 < shown_frame() < 80
    browser.save_screenshot(str(BUILD / "replay-page.png"))
    browser.find_element("id", "use").click()
    assert 35 < shown_frame() < 50
    browser.find_element("id", "play").click()
    WebDriverWait(browser, 60).until(lambda _: slider.get_attribute("value") == "100")
    assert shown_frame() == 100
    assert len(browser.find_elements("tag name", "polyline")) == 3 * (len(data["policies"]) + 1) + 1
    assert browser.get_log("browser") == []


@pytest.mark.browser
def test_it_opens_at_the_peak_and_markers_stand_on_the_time_line(browser, tmp_path):
    succeed(SIM, "replay", "tests/replay/build.ftrace.txt.xz", "mem=324M", "--html", tmp_path / "p.html")
    browser.get((tmp_path / "p.html").as_uri())
    uses = [frame["used"] for frame in data_of(tmp_path / "p.html")["policies"][0]["frames"]]
    opened_at = int(browser.find_element("id", "slider").get_attribute("value"))
    assert uses[opened_at] == max(uses) > 10 * uses[-1]
    buttons = browser.find_elements("css selector", "#markers button")
    assert [button.text for button in buttons] == ["start", "busy", "full", "dropped"]
    for button, events in zip(buttons, (0, 34387, 256989, 327838)):
        button.click()
        assert browser.find_element("id", "position").text == f"event {events:,} of 327,838"
    assert len(browser.find_elements("css selector", "#use .marker")) == 4
    assert "cannot know" in browser.find_element("id", "limits").text
    assert not browser.find_element("id", "doubts").is_displayed()
    assert browser.get_log("browser") == []


@pytest.mark.browser
def test_the_page_says_how_far_to_trust_it(browser, tmp_path):
    trace = "CPU:1 [LOST 1234 EVENTS]\n" + "mm_page_alloc: pfn=8 order=0\n" * 3 + "rubbish\n"
    succeed(SIM, "replay", "--html", tmp_path / "page.html", stdin=trace)
    browser.get((tmp_path / "page.html").as_uri())
    text = browser.find_element("id", "doubts").text
    for doubt in ("at least 1,234 events", "missed 2 frees", "1 damaged line", "no CPU for 3 events"):
        assert doubt in text


@pytest.mark.browser
def test_names_are_shown_as_text(browser, tmp_path):
    succeed(SIM, "replay", "--html", tmp_path / "page.html", stdin=ONE_EVENT + marker(HOSTILE))
    browser.get((tmp_path / "page.html").as_uri())
    assert browser.find_element("id", "markers").get_attribute("textContent") == HOSTILE
    assert HOSTILE in browser.find_element("id", "caches").text
    assert browser.find_elements("tag name", "img") == []
    assert browser.get_log("browser") == []
