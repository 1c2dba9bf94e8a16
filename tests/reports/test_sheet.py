"""The sheet that a reviewer edits, and what spreadsheets do to it."""

import csv
import datetime as dt
import shutil
import subprocess
from decimal import Decimal

import pandas as pd
import pytest
from samples import GOLDEN, HOSTILE, crossed, one_group_each, shop

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor, LevelMapping

pytestmark = pytest.mark.filterwarnings("error")

AWKWARD = [
    "02108", "2108", "'2108", "1e5", "MAR1", "true", "1/2", "", " padded ", "(missing)", None,
    "two\r\nlines", "a;b,c", "é😀", "\ud800", 7, -5, 621210.0, 0.1, 123456789012, 2**70 + 1, False,
    Decimal("1.25"), dt.date(2020, 1, 2), dt.time(1, 2, 3), b"\xff", "=1+1",
]  # fmt: skip


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sheet.csv"


@pytest.fixture(scope="module")
def zips():
    return one_group_each(["02108", "02109", "10001"], name="zip").mapping_


def rows_of(mapping, path, descriptions=None):
    mapping.to_csv(path, descriptions)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def save(rows, path, encoding="utf-8", above="", **dialect):
    with path.open("w", encoding=encoding, newline="") as file:
        file.write(above)
        writer = csv.DictWriter(file, rows[0], **dialect)
        writer.writeheader()
        writer.writerows(rows)
    return path


def test_a_row_has_its_levels_description_rows_own_mean_and_group(path):
    X, y = shop()
    mapping = FusedLevelEncoder().fit(X, y).mapping_.move("a", ["a0", "new"], to=1)
    mapping.to_csv(path, {"a": {"a1": "Dentists", "unused": "?"}})
    sheet = pd.read_csv(path).query("column == 'a'").set_index("level")
    expected = pd.Series(y).groupby(X.a).agg(["mean", "size"])
    assert sheet.level_mean_y.dropna().to_dict() == pytest.approx(expected["mean"].to_dict(), 1e-3)
    assert sheet["count"].to_dict() == expected["size"].to_dict() | {"new": 0}
    assert (
        sheet.group.tolist()
        == mapping.transform(pd.DataFrame({"a": sheet.index, "b": "b0"})).a.tolist()
    )
    assert sheet.description.dropna().to_dict() == {"a1": "Dentists"}
    assert sheet.query("pinned == 1").index.tolist() == ["a0", "new"]
    assert set(sheet.fingerprint.str.lstrip("'")) == {mapping.fingerprint}


def test_text_stays_text(path):
    mapping = one_group_each([*HOSTILE, "plain", -5], name="=name").mapping_
    rows = rows_of(mapping, path, {"=name": {"plain": "=cmd|' /C calc'!A0"}})
    guarded = [HOSTILE[0], "'=1+1", "'@SUM(A1)", "'-2+3", "''\\t=1'", "'02108", HOSTILE[-1]]
    assert [row["level"] for row in rows] == [*guarded, "plain", "-5"]
    assert {row["column"] for row in rows} == {"'=name"}
    assert rows[-2]["description"] == "'=cmd|' /C calc'!A0"


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"delimiter": ";", "encoding": "utf-8-sig"},
        {"delimiter": "\t", "lineterminator": "\n", "quoting": csv.QUOTE_ALL},
        {"delimiter": ";", "above": "sep=;\nGroups, checked, in May\n\n"},
    ],
)
def test_a_sorted_and_filtered_sheet_gives_what_move_gives(zips, path, form):
    first, _, last = rows_of(zips, path)
    rows = [last, first | {"group": " 2,0"}]
    rows = [{"Note": "a, b; c"} | dict(reversed(row.items())) for row in rows]
    assert zips.with_edits(save(rows, path, **form)) == zips.move("zip", "02108", to=2)


def test_a_level_that_was_typed_again_is_found_without_its_apostrophe(zips, path):
    row = rows_of(zips, path)[0] | {"level": "02108", "group": 1}
    assert zips.with_edits(save([row], path)).groups("zip")[1] == ["02108", "02109"]


def rotated(mapping, path):
    """Put each level into the next one's group, and return the groups that are to result."""
    rows = rows_of(mapping, path, {"c": {"02108": 'A "title",\non two lines'}})
    save([row | {"group": (int(row["group"]) + 1) % len(rows)} for row in rows], path)
    return [[level] for level in [AWKWARD[-1], *AWKWARD[:-1]]]


def test_levels_of_every_kind_come_back(path):
    mapping = one_group_each(AWKWARD).mapping_
    expected = rotated(mapping, path)
    assert mapping.with_edits(path).groups("c") == expected


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_they_come_back_from_libreoffice_in_german_too(path, tmp_path):
    mapping = one_group_each(AWKWARD).mapping_
    expected = rotated(mapping, path)
    # The options are the separator, the quote, UTF-8, the first row, the language, and whether
    # quoted cells are text. The last one makes it look for dates and other numbers.
    command = ["soffice", f"-env:UserInstallation={(tmp_path / 'user').as_uri()}", "--headless"]
    command += ["--infilter=CSV:44,34,76,1,,1031,false,true", "--convert-to"]
    command += ["csv:Text - txt - csv (StarCalc):59,34,76", "--outdir", tmp_path / "saved", path]
    subprocess.run(command, check=True, capture_output=True)
    saved = tmp_path / "saved" / path.name
    assert saved.read_text("utf-8-sig").startswith("column;level")
    assert mapping.with_edits(saved).groups("c") == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"level": "2109"}, "there is no column 'zip' with a level '2109'"),
        ({"column": "postcode"}, "there is no column 'postcode'"),
        ({"group": "3"}, "'zip' has the groups 0 to 2, but not '3'"),
        ({"group": ""}, "'zip' has the groups 0 to 2, but not ''"),
        ({"group": "1.5"}, "'zip' has the groups 0 to 2, but not '1.5'"),
        ({"level": "'02108"}, "an earlier row gives level .* another group"),
        ({"fingerprint": "0123456789ab"}, "its fingerprint is '0123456789ab'"),
    ],
)
def test_a_fault_is_refused_by_row(zips, path, change, message):
    rows = rows_of(zips, path)
    rows[1] |= change
    with pytest.raises(ValueError, match=f"Row 4 of .*sheet.csv': {message}"):
        zips.with_edits(save(rows, path, above="A title\n"))


def test_a_file_that_is_no_sheet_of_this_mapping_is_refused(zips, path):
    rows = rows_of(zips, path, {"zip": {"02108": "Café"}})
    with pytest.raises(ValueError, match=r"Row 2 .* but this mapping's is"):
        zips.move("zip", "10001", to=0).with_edits(path)
    with pytest.raises(ValueError, match="Save it as CSV in UTF-8"):
        zips.with_edits(save(rows, path, encoding="cp1252"))
    for other in [row | {"Group": 0} for row in rows], [{"level": "a", "group": 0}]:
        with pytest.raises(ValueError, match="must have each of the headings"):
            zips.with_edits(save(other, path))


def test_a_tariffs_bands_and_cells_are_edited_and_its_slopes_passed_over(path):
    X, y = crossed(2000, (6, 4))
    X["size"] = X.index % 7 / 2
    model = FusedLevelRegressor(interactions=[("a", "b")], ordered="x")
    mapping = model.fit(X.drop(columns="day"), y + 2 * (X.x > 0)).mapping_
    band, cell = mapping.groups("x")[0][0], mapping.groups("a_x_b")[0][0]
    rows = rows_of(mapping, path)
    assert rows[-1]["term"] == "missing"
    rows = [row | {"group": 1} if row["level"] in (band, " × ".join(cell)) else row for row in rows]
    expected = mapping.move("x", band, to=1).move("a_x_b", cell, to=1)
    assert mapping.with_edits(save(rows, path)) == expected


@pytest.mark.parametrize("file", sorted(GOLDEN.glob("v*.json")), ids=lambda file: file.stem)
def test_every_saved_mapping_has_a_report_and_a_sheet_that_changes_nothing(file, path):
    mapping = LevelMapping.load(file)
    mapping.to_csv(path)
    assert mapping.with_edits(path) == mapping
    assert mapping.fingerprint in mapping.to_html()
