from pathlib import Path

import pytest
from support import succeed

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.gz"))
assert ARCHIVES, "tests/released has lost its archives"


@pytest.fixture(scope="session", params=ARCHIVES, ids=lambda path: path.name.removesuffix(".tar.gz"))
def release(request, tmp_path_factory):
    """A release's files, laid out as in its checkout."""
    folder = tmp_path_factory.mktemp("release")
    succeed("tar", "-xf", request.param, cwd=folder)
    return folder
