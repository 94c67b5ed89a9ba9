import errno
import fcntl
import itertools
import json
import signal
import subprocess
import sys

import pytest

from peplik.jobs import InputError
from peplik.jobs._runtime import open_workspace, remember
from peplik.jobs._runtime._locks import taking_turns

# A job that kills itself just before its n-th change to the file system.
MORTAL_JOB = """
import json, os, signal, sys
from pathlib import Path
from peplik.jobs._runtime._workspace import open_workspace, remember

out, left = Path(sys.argv[1]), int(sys.argv[2])

def count(event, _):
    global left
    if event in ("os.rename", "os.remove", "os.rmdir"):
        left -= 1
        if left < 0:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(count)
with open_workspace(out, "new", True) as workspace:
    value = remember(workspace.parts / "part.json", lambda: "new")
    for name in ("psms.parquet", "model.json"):
        (workspace.staged / name).write_text(value)
    (workspace.staged / "run.json").write_text(json.dumps({"fingerprint": "new"}))
    workspace.publish()
"""


def job(out, fingerprint, overwrite=False, names=("psms.parquet", "model.json")):
    with open_workspace(out, fingerprint, overwrite) as workspace:
        if workspace.finished:
            return "kept"
        value = remember(workspace.parts / "part.json", lambda: fingerprint)
        for name in names:
            (workspace.staged / name).write_text(value)
        (workspace.staged / "run.json").write_text(json.dumps({"fingerprint": fingerprint}))
        workspace.publish()
        return "ran"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def interrupted(out, fingerprint, overwrite=False):
    with pytest.raises(KeyboardInterrupt), open_workspace(out, fingerprint, overwrite) as workspace:
        remember(workspace.parts / "part.json", lambda: f"saved by {fingerprint}")
        (workspace.staged / "peptides.parquet").write_text("half")
        raise KeyboardInterrupt


def test_a_finished_result_is_kept_refused_or_replaced(tmp_path):
    (tmp_path / "notes.txt").touch()
    assert job(tmp_path, "a", names=["psms.parquet", "proteins.parquet"]) == "ran"
    assert job(tmp_path, "a") == "kept"
    with pytest.raises(InputError, match="--overwrite"):
        job(tmp_path, "b")
    interrupted(tmp_path, "c", overwrite=True)
    assert (tmp_path / "psms.parquet").read_text() == "a"
    assert job(tmp_path, "b", overwrite=True) == "ran"
    assert names(tmp_path) == ["model.json", "notes.txt", "psms.parquet", "run.json"]


@pytest.mark.parametrize("text", ["", "[]", '{"made by": "another program"}'])
def test_a_foreign_record_is_not_overwritten_unasked(tmp_path, text):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(InputError, match="--overwrite"):
        job(tmp_path, "a")


@pytest.mark.parametrize(("fingerprint", "expected"), [("a", "saved by a"), ("b", "b")])
def test_parts_are_reused_only_by_their_own_fingerprint(tmp_path, fingerprint, expected):
    interrupted(tmp_path, "a")
    job(tmp_path, fingerprint)
    assert (tmp_path / "psms.parquet").read_text() == expected
    assert names(tmp_path) == ["model.json", "psms.parquet", "run.json"]


def test_checkpoints_of_a_newer_format_are_not_discarded_unasked(tmp_path):
    (tmp_path / ".peplik" / "v99-0123").mkdir(parents=True)
    with pytest.raises(InputError, match="newer peplik"):
        job(tmp_path, "a")
    assert job(tmp_path, "a", overwrite=True) == "ran"


def test_bad_input_leaves_no_folder(tmp_path):
    with pytest.raises(InputError), open_workspace(tmp_path / "out", "a", False) as workspace:
        (workspace.staged / "psms.parquet").touch()
        raise InputError("bad")
    assert not names(tmp_path)


def test_a_second_job_is_refused_and_disturbs_nothing(tmp_path):
    with open_workspace(tmp_path, "a", False) as workspace:
        remember(workspace.parts / "part.json", lambda: 1)
        for _ in range(2):
            with pytest.raises(InputError, match=r"in use by another peplik job \(process \d+"):
                job(tmp_path, "b")
        assert (workspace.parts / "part.json").exists()


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EINVAL, 524])
def test_a_file_system_without_locks_gives_a_warning(tmp_path, monkeypatch, caplog, number):
    def unsupported(*_):
        raise OSError(number, "Not supported")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert job(tmp_path, "a") == "ran"
    with taking_turns(tmp_path / "index", "building an index"):
        assert caplog.text.count("has no locks") == 2


def test_a_file_cannot_be_the_output_folder(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="cannot be the output folder"):
        job(tmp_path / "out", "a")
    assert (tmp_path / "out").read_text() == "mine"


def test_kill_at_every_step_of_replacing_a_result(tmp_path):
    for step in itertools.count():
        out = tmp_path / str(step)
        job(out, "old")
        status = subprocess.run([sys.executable, "-c", MORTAL_JOB, out, str(step)]).returncode
        if (out / "run.json").exists():
            owner = json.loads((out / "run.json").read_text())["fingerprint"]
            assert (out / "psms.parquet").read_text() == (out / "model.json").read_text() == owner
        job(out, "new", overwrite=True)
        assert names(out) == ["model.json", "psms.parquet", "run.json"]
        assert (out / "psms.parquet").read_text() == (out / "model.json").read_text() == "new"
        if status == 0:
            break
        assert status == -signal.SIGKILL
    assert step > 10


def test_remember_gives_the_same_value_fresh_and_stored(tmp_path):
    fresh = remember(tmp_path / "value.json", lambda: {1: (0.1 + 0.2, float("inf"))})
    stored = remember(tmp_path / "value.json", lambda: pytest.fail("computed again"))
    assert fresh == stored == {"1": [0.1 + 0.2, float("inf")]}
