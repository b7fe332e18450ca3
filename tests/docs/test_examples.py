"""Every example in the README and the docs prints what it shows. pages.py has the conventions."""

import os
import shutil
from pathlib import Path

import pytest

from tests.docs.pages import agrees, failures

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A page that links to docs/designs/data.md may read the published files in these folders.
PUBLISHED = ("designs", "applications", "stata")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("fixtures", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    # `weakcs stata install` writes under the home folder.
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))


@pytest.mark.filterwarnings("ignore::weakcs.ValidityWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_pages_examples_print_what_they_show(page, folder, request):
    text = page.read_text(encoding="utf-8")
    if "data.md)" in text:
        data = request.getfixturevalue("shared") / "data"
        for file in (each for kind in PUBLISHED for each in (data / kind).iterdir()):
            if file.name in text:
                shutil.copyfile(file, file.name)
    if found := failures(text):
        pytest.fail("\n".join(found), pytrace=False)


@pytest.mark.parametrize(
    "page",
    [
        "```sh\nweakcs ar absent.dta --y y --x x --z z\n```",
        "```sh\nweakcs --version\n```\n\n```text\nanother program\n```",
        "```sh\nfalse | cat\necho done\n```",
        "```python\nprint(2)\n```\n```text\n3\n```",
        "```pycon\n>>> 1 / 4\n0.27\n```",
        "```bash\ntrue\n```",
    ],
)
def test_a_wrong_example_is_caught(page, folder):
    assert len(failures(page)) == 1


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("N = 428\nAR [0.1250, 2.0e-05]\nend", True),
        ("...\nAR [0.1249, 2.1e-05]\n...", True),
        ("...\nAR [0.1248, 2.0e-05]\n...", False),
        ("...\nAR [-0.1250, 2.0e-05]\n...", False),
        ("...\nAR [0.125, ...]\nend", True),
        ("N = 429\n...", False),
        ("N = 428\nend", False),
        ("N = 428", False),
    ],
)
def test_only_a_figures_last_digit_and_the_marked_omissions_may_differ(shown, expected):
    assert agrees(shown, "N = 428\n\nAR   [0.1250, 2.0e-05]\nend\n") is expected
