"""Output folders lose nothing unasked."""

import shutil
from pathlib import Path

import pytest

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import BAG, RUN_FILES, Output

STORED = Path(__file__).parents[1] / "release" / "stored_0_1"
WRITTEN = ("summary.json", "scenario.yaml", "bag/bag_0.mcap")


def write(folder, text, names=WRITTEN):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def contents(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def again(folder, products=RUN_FILES):
    return Output(folder, "lab", True, products, outdated=[BAG])


@pytest.fixture
def earlier(tmp_path):
    with Output(tmp_path, "lab", products=[*RUN_FILES, BAG]):
        write(tmp_path, "old")
    write(tmp_path, "mine", ["notes.txt"])
    return tmp_path


def test_each_run_gets_a_new_folder_named_after_its_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {Output(None, "my files/rush hour.yaml").folder for _ in range(3)}
    assert folders == set(Path("runs").glob("rush_hour-*"))
    assert len(folders) == 3


def test_an_earlier_run_is_refused_and_kept(earlier):
    before = contents(earlier)
    with pytest.raises(InputError, match="--overwrite"):
        Output(earlier, "lab")
    assert contents(earlier) == before


def test_an_earlier_run_stays_whole_until_the_new_one_is(earlier):
    write(earlier, "mine", ["bag/notes.txt"])
    before = contents(earlier)
    with again(earlier) as output:
        write(output.draft, "new", ["summary.json"])
        assert before.items() <= contents(earlier).items()
    assert contents(earlier) == {
        "summary.json": b"new",
        "notes.txt": b"mine",
        "bag/notes.txt": b"mine",
    }
    assert not output.draft.exists()


@pytest.mark.parametrize("ending", [InputError, KeyboardInterrupt])
def test_a_run_that_does_not_finish_replaces_nothing(earlier, ending):
    before = contents(earlier)
    with pytest.raises(ending), again(earlier) as output:
        write(output.draft, "new", ["summary.json"])
        raise ending
    saved = {f"{output.draft.name}/summary.json": b"new"} if ending is KeyboardInterrupt else {}
    assert contents(earlier) == before | saved


def test_a_refused_run_leaves_no_folder(tmp_path):
    with pytest.raises(InputError), Output(tmp_path / "out", "lab") as output:
        write(output.draft, "new", ["scenario.yaml"])
        raise InputError
    assert list(tmp_path.iterdir()) == []


def test_what_a_killed_run_left_can_be_overwritten(tmp_path):
    draft = Output(tmp_path, "lab", products=[*RUN_FILES, BAG]).draft
    (draft / BAG).mkdir()
    for name in ("scenario.yaml", "summary.json", "bag/bag_0.mcap"):
        (draft / name).write_bytes((STORED / name).read_bytes()[:20_000])
    with again(tmp_path) as output:
        write(output.draft, "new", ["summary.json"])
    assert contents(tmp_path) == {"summary.json": b"new"}
    assert not (tmp_path / BAG).exists()


@pytest.mark.parametrize("name", ["scenario.yaml", "vehicles.csv", "report.html"])
def test_but_not_what_the_user_put_there_afterwards(tmp_path, name):
    Output(tmp_path, "lab", products=[*RUN_FILES, BAG])
    write(tmp_path, "mine", [name])
    with pytest.raises(InputError, match=f"{name} is in the way"):
        again(tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize("name", ["scenario.yaml", "bag/bag_0.mcap", "vehicles.csv"])
def test_a_file_that_the_user_wrote_or_changed_is_never_replaced(earlier, name):
    write(earlier, "own", [name])
    before = contents(earlier)
    with pytest.raises(InputError, match=f"{name} is in the way"):
        again(earlier, [*RUN_FILES, BAG])
    assert contents(earlier) == before


def test_nor_is_one_that_is_changed_during_the_run(earlier):
    with pytest.raises(InputError, match="the new run is in"), again(earlier) as output:
        write(output.draft, "new", ["scenario.yaml"])
        write(earlier, "own", ["scenario.yaml"])
    assert (earlier / "scenario.yaml").read_text() == "own"
    assert (output.draft / "scenario.yaml").read_text() == "new"


def test_a_folder_of_the_first_release_can_be_overwritten(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    with again(tmp_path) as output:
        write(output.draft, "new", ["summary.json"])
    assert contents(tmp_path).keys() == {"summary.json", "fleet.yaml", "journal.json"}


def test_but_not_the_users_own_files_in_one(tmp_path):
    shutil.copy(STORED / "summary.json", tmp_path)
    write(tmp_path, "mine", ["bag/bag_0.mcap", "bag/metadata.yaml"])
    with again(tmp_path):
        pass
    assert contents(tmp_path).keys() == {"bag/bag_0.mcap", "bag/metadata.yaml"}


def test_overwriting_does_not_follow_a_link(earlier):
    out = earlier / "run"
    out.mkdir()
    (out / "bag").symlink_to(earlier / "bag")
    with again(out):
        pass
    assert (out / "bag/bag_0.mcap").read_text() == "old"


@pytest.mark.parametrize("out", ["notes.txt", "notes.txt/run"])
def test_a_place_that_cannot_be_a_folder_is_refused(earlier, out):
    with pytest.raises(InputError, match="give --out"):
        Output(earlier / out, "lab")
