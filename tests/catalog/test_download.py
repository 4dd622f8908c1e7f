import hashlib
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from paired import Catalog, PairedError, PairedWarning, conf
from paired._catalog import add_catalog
from paired._catalog.zenodo import check_zenodo
from tests.catalog.simulated import (
    assert_holds,
    authors_archive,
    fits_gz,
    simulated_catalog,
    zipped,
)


def starts(zenodo):
    return [start for _, start in zenodo.fetched]


def assert_fails(message, **options):
    with pytest.raises(PairedError, match=message):
        Catalog.download(**options)
    with pytest.raises(PairedError, match="paired catalog download"):
        Catalog()


def test_a_download_is_found_offline_and_not_repeated(zenodo, published, empty_cache, capsys):
    Catalog.download()
    assert f"{len(zenodo.files['inferred.fits.gz']) / 1e3:.1f} kB" in capsys.readouterr().err
    shutil.rmtree(empty_cache / "catalog" / "downloads")
    Catalog.download()
    assert starts(zenodo) == [0]

    zenodo.record_faults = [500]
    assert_holds(Catalog(), published)
    assert zenodo.record_faults == [500]


def test_an_earlier_download_serves_while_zenodo_is_down(zenodo, published):
    Catalog.download()
    zenodo.record_faults = ["html"] * 2
    with pytest.warns(PairedWarning, match="downloaded earlier.*HTML page"):
        assert_holds(Catalog.download(), published)
    with pytest.raises(PairedError, match="HTML page"):
        Catalog.download(member="other.fits")


def test_nothing_is_fetched_unasked(zenodo, published):
    zenodo.record_faults = [500]
    with pytest.raises(PairedError, match="paired catalog download"):
        add_catalog(published[["source_id"]])
    assert zenodo.record_faults == [500]


def test_a_new_version_replaces_the_old(zenodo):
    Catalog.download()
    newer = simulated_catalog(50, seed=1)
    zenodo.files["inferred.fits.gz"] = fits_gz(newer)
    assert_holds(Catalog.download(), newer)


@pytest.mark.parametrize("ignores_range", [False, True])
@pytest.mark.parametrize(
    "faults",
    [
        ["cut"],
        ["cut", "cut", "cut"],
        ["stall"],
        [503, 500],
        ["redirect", "cut", "redirect"],
        ["cut", "early range"],
        ["cut", "late range"],
        ["cut", 416],
        ["labelled gzip"],
    ],
    ids=str,
)
def test_passing_faults_end_in_the_verified_file(zenodo, published, faults, ignores_range):
    zenodo.file_faults, zenodo.ignores_range = list(faults), ignores_range
    with conf.set_temp("timeout", 1.0):
        assert_holds(Catalog.download(), published)
    assert not zenodo.file_faults


def test_a_cut_transfer_resumes_where_it_stopped(zenodo):
    zenodo.file_faults = ["cut"]
    Catalog.download()
    assert starts(zenodo) == [0, len(zenodo.files["inferred.fits.gz"]) // 2]


@pytest.mark.parametrize("fault", [403, "html"])
def test_the_next_run_goes_on_from_a_failed_one(zenodo, published, fault):
    zenodo.file_faults = ["cut", fault]
    assert_fails("403|HTML page")
    assert_holds(Catalog.download(), published)
    assert starts(zenodo)[-1] > 0


def test_a_spoiled_part_from_an_earlier_run_is_fetched_again(zenodo, published, empty_cache):
    zenodo.file_faults = ["cut", 403]
    assert_fails("403")
    (part,) = empty_cache.rglob("*.part")
    part.write_bytes(b"x" * 1000)
    assert_holds(Catalog.download(), published)


def test_a_server_that_always_cuts_and_never_resumes_is_given_up(zenodo):
    zenodo.file_faults, zenodo.ignores_range = ["cut"] * 50, True
    assert_fails("stopped at .* Run it again")
    assert len(zenodo.fetched) < 6


@pytest.mark.parametrize("fault", ["corrupt", "long"])
def test_wrong_bytes_are_refused_and_deleted(zenodo, empty_cache, fault):
    zenodo.file_faults = [fault]
    assert_fails("MD5 checksum")
    assert not list((empty_cache / "catalog" / "downloads").iterdir())


def test_checksums_may_be_bare_or_absent(zenodo, published):
    zenodo.checksum = lambda content: hashlib.md5(content + b"!").hexdigest().upper()
    assert_fails("MD5 checksum")
    zenodo.checksum = lambda content: None
    with pytest.warns(PairedWarning, match="only its size"):
        assert_holds(Catalog.download(), published)


def test_429_is_waited_out(zenodo, published):
    zenodo.record_faults, zenodo.file_faults = [429], [429]
    assert_holds(Catalog.download(), published)
    assert zenodo.waits == [2, 2]


@pytest.mark.parametrize("stage", ["record_faults", "file_faults"])
@pytest.mark.parametrize(
    ("fault", "message"), [(429, "429.*wait of 2 s"), (404, "404"), ("html", "HTML page")]
)
def test_lasting_faults_end_in_a_clear_error(zenodo, stage, fault, message):
    setattr(zenodo, stage, [fault] * 50)
    assert_fails(message)


def test_a_concept_id_leads_to_the_latest_version(zenodo, published):
    zenodo.is_concept, zenodo.record_faults = True, ["redirect"]
    matched = Catalog.download().match(published[["source_id"]])
    assert '"record":"7749555"' in matched.meta["PAIRED"]


def test_a_full_disk_is_found_before_the_download(zenodo, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    assert_fails("needs at least .* has 1.0 kB free")
    assert not zenodo.fetched


def test_the_authors_layout(zenodo, published):
    zenodo.files = {
        "figures.zip": zipped({"a.pdf": b"%PDF"}),
        "xmatch.zip": zipped({"xmatch/kepler.fits.gz": published[:10]}),
        "simulated.fits.gz": fits_gz(published[:5]),
        "archive.zip": authors_archive(published),
    }
    assert_holds(Catalog.download(), published)
    assert [name for name, _ in zenodo.fetched] == ["archive.zip"]


def test_tables_are_chosen_by_columns_and_a_tie_is_asked_about(zenodo, published):
    zenodo.files["input.fits.gz"] = fits_gz(simulated_catalog(5000)["source_id", "ra", "dec"])
    zenodo.files["other.zip"] = zipped({"a/more.fits.gz": published[:7]})
    assert_fails("'inferred.fits.gz', 'other.zip/a/more.fits.gz' could be .* --member")
    assert_holds(Catalog.download(member="other.zip/a/more.fits.gz"), published[:7])
    assert_holds(Catalog.download(member="inferred.fits.gz"), published)
    assert len(zenodo.fetched) == 3


@pytest.mark.parametrize("names", [["a.fits.gz", "a.csv.gz"], ["a.tar"], ["mock_catalog.fits"]])
def test_an_unclear_record_is_asked_about_before_any_download(zenodo, names):
    zenodo.files = dict.fromkeys(names, b"12345")
    assert_fails(rf"'{names[0]}' \(5 bytes\).* --member")
    assert not zenodo.fetched


@pytest.mark.parametrize("folder", ["../../../../", "{tmp}/", "..\\..\\"])
def test_names_stay_inside_the_cache(zenodo, published, tmp_path, empty_cache, folder):
    folder = folder.format(tmp=tmp_path)
    zenodo.files = {f"{folder}out.zip": zipped({f"{folder}out.fits.gz": published})}
    assert_holds(Catalog.download(), published)
    written = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert written
    assert all(path.is_relative_to(empty_cache / "catalog") for path in written)


def test_other_column_names_can_be_given_without_a_second_download(zenodo, published):
    renamed = published.copy()
    renamed.rename_column("rv_pval", "p")
    zenodo.files = {"catalog.fits.gz": fits_gz(renamed)}
    assert_fails("lacks rv_pval.* --column rv_pval=NAME")
    Catalog.download(columns={"rv_pval": "p"})
    assert_holds(Catalog(), published)
    assert len(zenodo.fetched) == 1


def test_two_processes_download_once_between_them(zenodo, published):
    command = [sys.executable, "-m", "paired", "catalog", "download", "--zenodo-url", zenodo.url]
    processes = [subprocess.Popen(command) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert len(zenodo.fetched) == 1
    assert_holds(Catalog(), published)


def test_check_names_the_files_and_hides_a_password(zenodo):
    assert check_zenodo().startswith("record 7749554 holds 'inferred.fits.gz' (")
    zenodo.record_faults = [503]
    with pytest.raises(PairedError, match="503") as caught:
        check_zenodo(zenodo.url.replace("//", "//me:secret@"))
    assert "secret" not in str(caught.value)
    assert not zenodo.fetched
