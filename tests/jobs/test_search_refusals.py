"""Bad files and settings end in status 2, one message that names the cause, and no table."""

import gzip

import pytest
from commands import finish, peplik, started
from synthetic import make_run

from peplik.conf._presets import resolve
from peplik.jobs import InputError, Settings
from peplik.pipeline._peptides import check_room, digestion_of, sample_database


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return make_run(tmp_path_factory.mktemp("inputs"), spectra=20)


def refusal(folder, command, *words):
    places = ["--out", folder / "out", "--cache-dir", folder / "cache"]
    lines = peplik(command, *places, *words, status=2).log.splitlines()
    assert [line for line in lines if " error: " in line] == lines[-1:]
    assert not (folder / "out").is_file()
    assert not list(folder.glob("out/[!.]*"))
    return lines[-1]


def spoil(path, how, sound, other):
    contents = {
        "empty": b"",
        "blank": b"\n \n",
        "cut": sound[: sound.index(b">", 1) + 3] if sound.startswith(b">") else sound[:3000],
        "cut gzip": gzip.compress(sound)[:2000],
        "binary": bytes(range(256)) * 20,
        "the other kind": other,
    }
    if how == "folder":
        path.mkdir()
    elif how != "missing":
        path.write_bytes(contents[how])
    return path


SPOILED = ["missing", "folder", "empty", "blank", "cut", "cut gzip", "binary", "the other kind"]


@pytest.mark.parametrize("how", SPOILED)
@pytest.mark.parametrize("preset", [[], ["--preset", "hcd"]], ids=["inferred", "given"])
def test_a_bad_spectrum_file_beside_a_good_one(run, tmp_path, how, preset):
    bad = spoil(tmp_path / "bad.mgf", how, run.spectra.read_bytes(), run.fasta.read_bytes())
    assert str(bad) in refusal(tmp_path, "search", run.spectra, bad, "--fasta", run.fasta, *preset)


@pytest.mark.parametrize("how", SPOILED)
def test_a_bad_database(run, tmp_path, how):
    bad = spoil(tmp_path / "bad.fasta", how, run.fasta.read_bytes(), run.spectra.read_bytes())
    assert str(bad) in refusal(tmp_path, "search", run.spectra, "--fasta", bad)


@pytest.mark.parametrize("how", SPOILED)
@pytest.mark.parametrize("role", ["model", "psms", "library", "annotated", "manifest"])
def test_other_bad_files(run, tmp_path, role, how):
    bad = spoil(tmp_path / "bad", how, run.spectra.read_bytes(), run.fasta.read_bytes())
    words = {
        "model": ["search", run.spectra, "--fasta", run.fasta, "--model", bad],
        "psms": ["rescore", run.spectra, "--psms", bad],
        "library": ["search", run.spectra, "--library", bad],
        "annotated": ["train", bad],
        "manifest": ["batch", bad, "--fasta", run.fasta],
    }
    assert str(bad) in refusal(tmp_path, *words[role])


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--precursor-tol 20", "--precursor-tol"),
        ("--fragment-tol 50Da", "--fragment-tol"),
        ("--fixed-mod Nonesuch@C", "Nonesuch"),
        ("--min-length 30 --max-length 10", "length"),
        ("--memory-limit 100MB", "--memory-limit"),
        ("--memory-limit lots", "--memory-limit"),
        ("--workers 0", "--workers"),
        ("--enzyme nonesuch", "--enzyme"),
    ],
)
@pytest.mark.parametrize("command", ["search", "batch"])
def test_bad_settings(run, tmp_path, command, flags, named):
    assert named in refusal(tmp_path, command, run.spectra, "--fasta", run.fasta, *flags.split())


def test_a_database_without_peptides(run, tmp_path):
    (tmp_path / "short.fasta").write_text(">a\nMKR\n")
    message = refusal(tmp_path, "search", run.spectra, "--fasta", tmp_path / "short.fasta")
    assert "no peptides" in message


@pytest.mark.parametrize(
    ("gigabytes", "remedy"), [(3, "Raise --memory-limit"), (10, "the limit is 50,000,000,000")]
)
def test_a_search_space_too_large_is_refused_at_once(run, tmp_path, gigabytes, remedy):
    """Only the start of the file is sampled, so the rest can be a hole."""
    huge = tmp_path / "huge.fasta"
    with huge.open("wb") as file:
        file.write(run.fasta.read_bytes() * 200)
        file.truncate(gigabytes * 10**9)
    plan = resolve(Settings(specificity="none"), "hcd")
    sample = sample_database([huge], digestion_of(plan))
    with pytest.raises(InputError, match=remedy):
        check_room(sample, [huge], tmp_path, 2 * 10**9)


def test_a_process_of_its_own_gives_the_same_status(run, tmp_path):
    absent = tmp_path / "absent.mgf"
    with started("search", absent, "--fasta", run.fasta, "--out", tmp_path / "out") as process:
        (message,) = finish(process, status=2).splitlines()
    assert f"{absent}: cannot be read" in message
