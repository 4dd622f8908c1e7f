"""A rerun keeps what is finished, unless anything that it rests on has changed."""

import errno
import os
import subprocess
import sys

import pytest
from filelock import FileLock

import paired
from paired import _files
from paired._api import pipeline
from tests.batch.helpers import annotate, finished_parts, wait_for
from tests.files.tables import cells


@pytest.fixture
def scored(monkeypatch):
    """The number of rows in each chunk that is scored."""
    lengths, score = [], pipeline.score_table
    monkeypatch.setattr(pipeline, "score_table", lambda t, s: lengths.append(len(t)) or score(t, s))
    return lengths


def fill_disk(*inputs, output, after):
    """Run with a disk that is full after so many files, of parts or of the output."""
    written, sync = [], os.fsync

    def fsync(descriptor):
        written.append(descriptor)
        if len(written) > 2 * after:  # each part has a checkpoint
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert annotate(*inputs, output=output) == 1
    assert not output.exists()


@pytest.mark.parametrize(("given", "name"), [("parquet", "out.fits"), ("csv.gz", "out")])
def test_after_a_full_disk(stars, expected, tmp_path, capsys, scored, given, name):
    source, output = tmp_path / f"in.{given}", tmp_path / name
    _files.write_table(stars, source)
    fill_disk(source, output=output, after=4)
    message = capsys.readouterr().err
    assert "No space left" in message and "run the command again" in message
    scored.clear()
    assert annotate(source, output=output) == 0
    assert scored == [100, 100]
    assert "Resuming: 400 rows" in capsys.readouterr().err
    assert cells(paired.read(output)) == cells(expected)
    assert sorted(tmp_path.iterdir()) == [source, output]


@pytest.mark.parametrize("after", [6, 6.5], ids=["last part done", "while joining"])
def test_a_disk_that_fills_at_the_end(source, expected, tmp_path, scored, after):
    fill_disk(source, output=tmp_path / "out.fits", after=after)
    scored.clear()
    assert annotate(source, output=tmp_path / "out.fits") == 0
    assert scored == []
    assert cells(paired.read(tmp_path / "out.fits")) == cells(expected)


def test_after_a_kill(source, expected, tmp_path, scored):
    output = tmp_path / "out.parquet"
    command = ["annotate", source, "-o", output, "--chunk-rows", "10", "--offline", "-q"]
    with subprocess.Popen([sys.executable, "-m", "paired", *command]) as process:
        wait_for(lambda: len(finished_parts(output)) >= 30 or process.poll() is not None)
        process.kill()
    finished = len(finished_parts(output))
    (tmp_path / ".0123abcd.partial.out.parquet").touch()
    assert finished >= 30 and not output.exists()
    assert annotate(source, output=output, rows=10) == 0
    assert len(scored) == 60 - finished
    assert cells(paired.read(output)) == cells(expected)
    assert sorted(tmp_path.iterdir()) == [output, source]


@pytest.mark.parametrize(
    "options",
    [
        ["--no-spread"],
        ["--semiamplitude-below", "0.5"],
        ["--column", "parallax="],
        ["--prior", "triples=0"],
    ],
    ids=lambda options: options[0],
)
def test_other_settings_start_again(source, tmp_path, scored, options):
    fill_disk(source, output=tmp_path / "out.fits", after=4)
    scored.clear()
    assert annotate(source, output=tmp_path / "out.fits", options=options) == 0
    assert sum(scored) == 600


def test_another_map_starts_again(source, tmp_path, scored, monkeypatch):
    fill_disk(source, output=tmp_path / "out.fits", after=4)
    scored.clear()
    monkeypatch.setattr(paired.NoiseMap, "checksum", property(lambda _: "another"))
    assert annotate(source, output=tmp_path / "out.fits") == 0
    assert sum(scored) == 600


def test_only_the_file_that_changed_is_done_again(stars, tmp_path, scored):
    a, b, output = tmp_path / "a.fits", tmp_path / "b.fits", tmp_path / "out.fits"
    _files.write_table(stars[:200], a)
    _files.write_table(stars[200:], b)
    fill_disk(a, b, output=output, after=5.5)
    before, changed = a.stat(), stars.copy()
    changed["rv_nb_transits"][0] += 1
    _files.write_table(changed[:200], a, overwrite=True)
    os.utime(a, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert a.stat().st_size == before.st_size
    scored.clear()
    assert annotate(a, b, output=output) == 0
    assert scored == [100] * 3
    assert cells(paired.read(output)) == cells(paired.annotate(changed, fetch=False))


@pytest.mark.parametrize("is_zeroed", [False, True])
def test_a_damaged_part_is_done_again(source, expected, tmp_path, scored, is_zeroed):
    output = tmp_path / "out.fits"
    fill_disk(source, output=output, after=6.5)
    size = (part := finished_parts(output)[2].with_suffix(".arrow")).stat().st_size
    os.truncate(part, 100)
    os.truncate(part, size if is_zeroed else 100)
    scored.clear()
    assert annotate(source, output=output) == 0
    assert scored == [100]  # the parts after the gap are kept too
    assert cells(paired.read(output)) == cells(expected)


def test_an_input_that_changes_during_the_run(source, tmp_path, capsys, monkeypatch):
    score = pipeline.score_table
    monkeypatch.setattr(pipeline, "score_table", lambda t, s: source.touch() or score(t, s))
    assert annotate(source, output=tmp_path / "out.fits") == 1
    assert "changed while it was being read" in capsys.readouterr().err


def test_two_runs_do_not_share_an_output(source, tmp_path, capsys):
    (tmp_path / ".out.fits.parts").mkdir()
    with FileLock(tmp_path / ".out.fits.parts" / "lock"):
        assert annotate(source, output=tmp_path / "out.fits") == 1
    assert "Another run" in capsys.readouterr().err
