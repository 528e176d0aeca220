"""Blocks, archives and ranks: however the input is cut up, the same picks come out in the same order."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile

import pandas as pd
import pytest
from format_samples import PICK_FILES, PICKS, QUAKEML_CLOSING, QUAKEML_EVENT, QUAKEML_OPENING, rows, written
from hypothesis import given
from hypothesis import strategies as st
from support import run

import fastloc
from fastloc.catalog.table import Namer
from fastloc.io import text_blocks
from fastloc.io.frames import frame_from_columns
from fastloc.io.inputs import pick_pieces
from fastloc.io.policy import Policy
from fastloc.io.sources import Source
from fastloc.settings.reading import Reading


def repeated(name, count):
    if name == "quakeml":
        return QUAKEML_OPENING + count * QUAKEML_EVENT + QUAKEML_CLOSING
    header, _, body = PICK_FILES[name].partition("\n")
    return f"{header}\n{count * body}" if name == "csv" else count * PICK_FILES[name]


def read_in_shares(source, n_readers):
    shares = [list(pick_pieces(source, (rank, n_readers))) for rank in range(n_readers)]
    pieces, namer = sorted((piece for share in shares for piece in share), key=lambda piece: piece.place), Namer()
    frames = [frame_from_columns(namer.named(piece).picks.columns) for piece in pieces]
    return pd.concat([frame for frame in frames if len(frame)], ignore_index=True), [len(share) for share in shares]


@pytest.mark.parametrize("name", PICK_FILES)
@pytest.mark.parametrize(("block_bytes", "pack"), [(97, bytes), (331, gzip.compress)])
def test_readers_share_a_file(tmp_path, monkeypatch, name, block_bytes, pack):
    path = written(tmp_path, pack(repeated(name, 12).encode()))
    whole = fastloc.read_picks(path)
    assert rows(whole) == 12 * PICKS
    monkeypatch.setattr(text_blocks, "BLOCK_BYTES", block_bytes)
    shared, n_pieces = read_in_shares(path, 3)
    pd.testing.assert_frame_equal(shared, whole)
    assert min(n_pieces) > 0


@given(
    st.lists(st.sampled_from(["#e\n", "a\n", "\n", "longer line\n"]), max_size=40),
    st.integers(1, 30),
    st.integers(1, 5),
    st.booleans(),
    st.booleans(),
)
def test_blocks_cover_a_text_once_and_know_their_lines(lines, block_bytes, n_readers, closes, counts):
    text = "".join(lines).encode()
    source = Source("text", Policy(Reading(skip_bad=counts)), text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_blocks, "BLOCK_BYTES", block_bytes)
        found = [
            each
            for rank in range(n_readers)
            for each in text_blocks.text_blocks(source, (rank, n_readers), b"#", closes)
        ]
    found.sort(key=lambda each: each[0].index)
    assert b"".join(part for _, part in found) == text
    for block, part in found:
        assert block.n_lines_before == text[: block.offset].count(b"\n")
        assert block.offset == 0 or (text[: block.offset].endswith(b"#e\n") if closes else part.startswith(b"#"))


def test_readers_share_a_parquet_row_group(tmp_path, monkeypatch):
    whole = fastloc.read_picks(written(tmp_path, repeated("csv", 20)))
    whole.to_parquet(tmp_path / "picks", row_group_size=25)
    monkeypatch.setattr("fastloc.io.parquet.ROWS_PER_PIECE", 7)
    shared, n_pieces = read_in_shares(tmp_path / "picks", 4)
    pd.testing.assert_frame_equal(shared, whole)
    assert min(n_pieces) > 0


def tar_of(members):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return content.getvalue()


@pytest.mark.parametrize("pack", [None, bytes, gzip.compress, bz2.compress, lzma.compress])
def test_folders_and_archives_of_mixed_formats(tmp_path, monkeypatch, pack):
    members = {f"{name} {copy}": text.encode() for name, text in sorted(PICK_FILES.items()) for copy in "ab"}
    members |= {"z.gz": gzip.compress(PICK_FILES["velest"].encode()), ".hidden": b"\0"}
    for name, data in members.items():
        written(tmp_path, data, name)
    source = tmp_path if pack is None else written(tmp_path, pack(tar_of(members)))
    whole = fastloc.read_picks(source)
    assert rows(whole) == (len(members) - 1) * PICKS
    monkeypatch.setattr("fastloc.io.inputs.BATCH_BYTES", 2000)
    shared, _ = read_in_shares(source, 2)
    assert (rows(shared), shared.event_id.tolist()) == (rows(whole), whole.event_id.tolist())


def test_a_fault_in_an_archive_names_its_member(tmp_path):
    good = PICK_FILES["mnf"].encode()
    path = written(tmp_path, tar_of({"a": good, "b": good.replace(b"59.75", b"59.x5"), "README": b"About these"}))
    with pytest.raises(fastloc.InputError, match="sample/b, line 8: the seconds must be a number"):
        fastloc.read_picks(path)
    skipped = fastloc.read_picks(path, skip_bad=True).attrs["skipped"]
    assert [(each["file"].rpartition("/")[2], each["line"]) for each in skipped] == [("README", 0), ("b", 8)]


@pytest.mark.parametrize("length", [600, 1536, 1700])
def test_an_archive_that_is_cut_short_is_refused(tmp_path, length):
    content = tar_of(dict.fromkeys("ab", 2 * PICK_FILES["mnf"].encode()))
    with pytest.raises(fastloc.InputError, match="damaged or cut short"):
        fastloc.read_picks(written(tmp_path, content[:length]))


_IN_SMALL_BLOCKS = """
import sys
from fastloc.cli import main
from fastloc.io import text_blocks
text_blocks.BLOCK_BYTES = 900
sys.exit(main())
"""


def test_ranks_agree_on_ids_skipped_records_and_output(tmp_path):
    made = fastloc.simulate(12, n_stations=8, picks_per_event=12)
    made.stations.to_csv(tmp_path / "stations.csv", index=False)
    pd.DataFrame(made.model.columns()).to_csv(tmp_path / "model.csv", index=False)
    lines = []
    for _, picks in made.picks.groupby("event_id", sort=False):
        lines += [
            f"{each.station} ? ? ? {each.phase} ? {each.time:%Y%m%d %H%M %S.%f} GAU 0.02" for each in picks.itertuples()
        ]
        lines += ["cut short", ""]
    written(tmp_path, "\n".join(lines), "picks.obs")
    command = (
        "-c",
        _IN_SMALL_BLOCKS,
        "locate",
        "picks.obs",
        "--stations",
        "stations.csv",
        "--model",
        "model.csv",
        "--skip-bad",
    )
    told = [run(sys.executable, *command, "-o", f"{ranks}.pha", ranks=ranks, cwd=tmp_path).stderr for ranks in (1, 3)]
    assert all(each.count("skipped 12 bad records") == 1 and "picks.obs:27: " in each for each in told)
    assert (tmp_path / "1.pha").read_bytes() == (tmp_path / "3.pha").read_bytes()
    assert fastloc.read_events(tmp_path / "3.pha").event_id.tolist() == [str(number) for number in range(1, 13)]
