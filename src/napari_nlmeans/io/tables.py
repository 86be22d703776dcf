"""CSV files: tables out, and points in."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import FileError
from .staging import staged

_Table = dict[int, list[str | None]]  # by line: the coordinates, with None for an axis that has no column

_DELIMITERS = "\t;, "
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_PIXELS = re.compile(r"\s*[(\[](px|pixels?)[)\]]$")  # after a column's name; any other unit would be a wrong one
# A number with each decimal mark. Its thousands may be grouped by the other mark, a space or an apostrophe.
_WRITTEN_WITH = {
    mark: re.compile(rf"[-+]?(\d+|[1-9]\d?\d?([{other}'\s]\d\d\d)+|(?=[{mark}]\d))([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")


def _inert(value: Any) -> Any:
    """Spreadsheets run text that starts like a formula, unless an apostrophe comes first."""
    risky = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r")))
    return f"'{value}" if risky else value


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]], *, overwrite: bool = True) -> None:
    with (
        staged(path, overwrite=overwrite, folder=False) as partial,
        partial.open("w", newline="", encoding="utf-8-sig") as file,  # Excel needs the mark to see UTF-8
    ):
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([_inert(row[column]) for column in columns] for row in rows)


def read_points(path: Path, axes: str) -> NDArray[np.float64]:
    """One row per point, from columns named z, y and x, from napari's axis-0, axis-1..., or from bare numbers."""
    text = path.read_bytes().decode("utf-8-sig", "replace")  # only other columns have letters beyond ASCII
    if "\0" in text:
        raise FileError(f"{path}: is not a CSV file in UTF-8. Save it as one")
    for delimiter in _DELIMITERS:
        if (table := _table(path, text, delimiter, axes)) is not None:
            break
    else:
        raise FileError(f"{path}: has no columns named y and x, or axis-0 and axis-1, nor only numbers")
    if not table:
        raise FileError(f"{path}: holds no points")
    mark = _decimal_mark(path, table, delimiter)
    return np.array([[_number(path, line, cell, mark) for cell in row] for line, row in table.items()])


def _table(path: Path, text: str, delimiter: str, axes: str) -> _Table | None:
    """The coordinates, if this delimiter gives a header, perhaps under a title, or else numbers from the start."""
    # NumPy puts "# " before a header.
    reader = csv.reader(
        io.StringIO(re.sub(r"(?m)^# +", "", text), newline=""), delimiter=delimiter, skipinitialspace=True
    )
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise FileError(f"{path}: is not a CSV file ({error})") from error
    rows = [(line, row) for line, row in rows if any(row)]
    for at, (_, header) in enumerate(rows):
        if columns := _named_columns(header, axes):
            rows = rows[at + 1 :]
            break
    else:
        header = rows[0][1] if rows else []
        columns = [index for index, cell in enumerate(header) if cell]
        if len(columns) < 2 or not all(_NUMBER.fullmatch(cell) for cell in header if cell):
            return None
    coordinates = {}
    for line, row in rows:
        if any(row[len(header) :]):
            raise FileError(f"{path}: line {line} has more cells than there are columns")
        if any(cell.lower().rstrip(":") in _SUMMARIES for cell in row):
            raise FileError(f"{path}: line {line} sums up the others, and is no point. Remove it")
        cells = dict(enumerate(row))
        coordinates[line] = [None if column is None else cells.get(column, "") for column in columns]
    return coordinates


def _named_columns(header: list[str], axes: str) -> list[int | None]:
    """By letter, with None for an axis that has no column; or else napari's, in their order."""
    names = [_PIXELS.sub("", name.lower()) for name in header]
    if not {"y", "x"} <= set(names):
        numbered = sorted((name, index) for index, name in enumerate(names) if re.fullmatch(r"axis-\d", name))
        return [index for _, index in numbered]
    own_names = {"C": ("c", "channel"), "T": (), "Z": ("z",), "Y": ("y",), "X": ("x",)}
    wanted = [own_names.get(letter, (f"axis-{axis}",)) for axis, letter in enumerate(axes) if letter != "S"]
    return [next((names.index(name) for name in choices if name in names), None) for choices in wanted]


def _decimal_mark(path: Path, table: _Table, delimiter: str) -> str:
    """A point or a comma. The other one then groups thousands."""
    cells = {cell: line for line, row in table.items() for cell in row if cell}
    for cell in cells:
        readings = [mark for mark in ".," if _WRITTEN_WITH[mark].fullmatch(cell)]
        if len(readings) == 1:
            return readings[0]
    doubtful = next((cell for cell in cells if "," in cell and _NUMBER.fullmatch(cell)), None)
    if doubtful and delimiter != ";":  # spreadsheets use semicolons where the comma is the decimal mark
        raise FileError(
            f"{path}: line {cells[doubtful]}: the comma in {doubtful} may be a decimal mark or group thousands. "
            "Save the numbers with decimal points"
        )
    return "," if doubtful else "."


def _number(path: Path, line: int, cell: str | None, mark: str) -> float:
    if cell is None:
        return np.nan
    if not _WRITTEN_WITH[mark].fullmatch(cell):
        raise FileError(f"{path}: line {line} lacks a coordinate, or has one that is not a number: {cell!r}")
    return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
