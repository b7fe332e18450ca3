"""The shipped files, as far as they can be checked without Stata."""

import re
import subprocess

import pytest

from benchmarks import option_reference
from tests.stata.panel import certified, panel, save_xtset
from tests.support.cli import run
from weakcs import __version__
from weakcs.stata.choices import known_signatures
from weakcs.stata.install import FILES, ado_source, install_ado


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setattr("pathlib.Path.home", lambda: tmp_path)
    monkeypatch.setattr("weakcs.stata.install._WINDOWS_ROOT", tmp_path / "C")
    return tmp_path


def copy_in(folder, text):
    folder.mkdir(parents=True)
    (folder / "weakcs.ado").write_text(text)
    return folder / "weakcs.ado"


def shipped(name):
    return (ado_source() / name).read_text()


def test_the_installed_record_starts_the_program_from_any_folder(tmp_path):
    folder = tmp_path / "my ado" / "personal"
    assert run("stata", "install", "--dir", folder).status == 0
    assert all((folder / name).read_text() == shipped(name) for name in FILES)
    (tmp_path / "click.py").write_text("raise SystemExit('a file of the user was run')")
    words = (folder / "weakcs.path").read_text().splitlines()
    done = subprocess.run([*words, "--version"], cwd=tmp_path, env={}, capture_output=True)
    assert done.stdout.decode().split() == ["weakcs", __version__]


@pytest.mark.parametrize(
    ("platform", "plus", "personal"),
    [
        ("linux", "ado/plus", "ado/personal"),
        ("win32", "ado/plus", "ado/personal"),
        ("darwin", "Library/Application Support/Stata/ado/plus", "Documents/Stata/ado/personal"),
    ],
)
def test_the_command_goes_to_plus_and_no_earlier_copy_shadows_it(
    home, monkeypatch, platform, plus, personal
):
    monkeypatch.setattr("sys.platform", platform)
    install_ado()
    assert [path.parent for path in home.rglob("weakcs.ado")] == [home / plus / "w"]
    earlier = copy_in(home / personal, "*! weakcs: an earlier release")
    assert install_ado()[1:] == [f"Replaced the earlier copy in {earlier.parent}"]
    assert earlier.read_text() == shipped("weakcs.ado")
    assert len({path.read_text() for path in home.rglob("weakcs.path")}) == 1


def test_on_windows_an_older_plus_gets_a_copy_and_a_personal_folder_does_not(home, monkeypatch):
    monkeypatch.setattr("sys.platform", "win32")
    for name in ("personal", "plus"):
        (home / "C" / name).mkdir(parents=True)
    install_ado()
    found = {path.parent for path in home.rglob("weakcs.ado")}
    assert found == {home / "ado/plus/w", home / "C/plus/w"}


@pytest.mark.parametrize(("text", "named"), [("*! weakcs: earlier", True), ("* mine", False)])
def test_a_copy_that_is_left_alone_is_pointed_out(home, text, named):
    other = copy_in(home / "ado" / "personal", text)
    done = run("stata", "install", *("--dir", home / "project") * named)
    assert other.read_text() == text and f"another version, {other}" in done.out


def test_a_folder_that_cannot_be_made_is_an_error(tmp_path):
    (tmp_path / "file").touch()
    done = run("stata", "install", "--dir", tmp_path / "file" / "ado")
    assert done.status == 1 and "--dir" in done.err


def test_the_package_file_lists_what_is_installed():
    assert tuple(re.findall(r"(?mi)^f (\S+)", shipped("weakcs.pkg"))) == FILES


def test_the_ado_sets_apart_exactly_the_options_that_the_program_reads():
    main = shipped("weakcs.ado").split("\nend\n")[0]
    main = re.sub(r"\(name\)", "()", main).replace("///\n", "")
    main = re.sub(r"ESTADD[12]|NOCI", lambda found: found[0].lower().rstrip("12"), main)
    own, one = map(str.split, re.findall(r"syntax \[,(.*?)\* \]", main))
    others = re.search(r"local others (.*)", main)[1].split()
    assert sorted(own + others) == sorted(known_signatures())
    # Stata allows 70 options in one statement, so the program's are taken one at a time.
    assert one == ["`other'"]
    assert shipped("weakcs.ado") == option_reference.ado(), "run make options"


def test_the_certification_file_expects_what_the_program_gives(tmp_path):
    data = panel()
    xtset = save_xtset(data.assign(high=(data.y > 1) * 1), tmp_path / "panel.dta")
    blocks = re.findall(
        r"(?m)^\t?weakcs (\w.*)\n((?:\t?Expect [^`\n]*\n)+)", shipped("weakcs_certify.do")
    )
    assert len(blocks) >= 10
    for line, expectations in blocks:
        found = certified(xtset, line)
        for _, result, value in map(str.split, expectations.splitlines()):
            assert found[result] == pytest.approx(float(value), rel=1e-7), (line, result)


def test_the_ado_has_the_program_s_version():
    assert shipped("weakcs.ado").startswith(f"*! weakcs {__version__}: ")
