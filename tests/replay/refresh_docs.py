"""`make replay-docs`: runs the README's replay, and puts its table and picture into docs/."""

import base64
import re
import subprocess
import sys
from pathlib import Path

from browser import open_browser

ROOT = Path(__file__).resolve().parents[2]
MANUAL = ROOT / "docs" / "replay.md"
SAMPLE = re.compile(r"^\$ (?P<command>build/hartwood-sim replay.*)\n(?P<table>[^`]*)", re.M)


def readme_command() -> str:
    found = re.search(r"^build/hartwood-sim replay .*", (ROOT / "README.md").read_text(), re.M)
    if not found:
        sys.exit("README.md has no line that starts with build/hartwood-sim replay")
    return found[0]


def picture_of(page: Path) -> bytes:
    """The page as it opens, down to the last of its maps."""
    with open_browser() as browser:
        browser.get(page.as_uri())
        key = browser.find_element("id", "alone").rect
        width = browser.execute_script("return innerWidth")
        clip = {"x": 0, "y": 0, "width": width, "height": key["y"] + key["height"] + 16, "scale": 1}
        shot = browser.execute_cdp_cmd("Page.captureScreenshot", {"clip": clip, "captureBeyondViewport": True})
    return base64.b64decode(shot["data"])


def main() -> None:
    command = readme_command()
    words = command.split()
    table = subprocess.run(words, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout
    picture = picture_of(ROOT / words[words.index("--html") + 1])
    MANUAL.with_suffix(".png").write_bytes(picture)
    MANUAL.write_text(SAMPLE.sub(lambda _: f"$ {command}\n{table}", MANUAL.read_text(), count=1))


if __name__ == "__main__":
    main()
