"""Find the table among the first rows of a text file or sheet: its width, header and first row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, takewhile

from hms_stream.files.reading.names import tidy
from hms_stream.files.reading.notation import MissingCodes, is_number
from hms_stream.files.reading.options import NO_HEADER

COMMENT = re.compile(r"\s*(#+(\s|$)|//\s|```)")
HEADER_PREFIX = re.compile(r"\s*(#+|//|%(?=\s))\s*")
DATE = re.compile(r"\s*(\d{1,4}([-/.])\w{1,3}\2\d{1,4}|\d{1,2}:\d\d)")
UNIT = re.compile(
    r"[-=]*|1|[\[(].*[\])]|.*[%°µ/^²³].*|deg.*|[kmMGhcnu]?([gmsVAWJNKCFlL]|Pa|Wh|Hz|bar)"
    r"|pp[mb]|rpm|psi|sec|min|hr?|ft|in|mph|kts?|lux|dB|volts?"
)
MOST_UNIT_ROWS = 4
RIVAL_SHARE = 0.25  # of the commonest width's cells, for another width to be tried


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def is_number(self) -> list[bool]:
        return list(map(is_number, self.cells))

    @cached_property
    def filled(self) -> int:
        """The number of cells up to the last that holds something."""
        return len(self) - sum(1 for _ in takewhile(lambda c: not tidy(c), reversed(self.cells)))

    @cached_property
    def is_comment(self) -> bool:
        return bool(COMMENT.match(self.cells[0]))

    @property
    def is_units(self) -> bool:
        return 2 * sum(bool(UNIT.fullmatch(cell.strip())) for cell in self.cells) > len(self)

    def as_header(self) -> "Row":
        """Without a # in front. One that stands alone is kept for now, as it may be a name."""
        first, *others = self.cells
        prefix = HEADER_PREFIX.match(first)
        return Row(self.line, [first[prefix.end() :] or first if prefix else first, *others])


@dataclass(frozen=True, kw_only=True)
class Layout:
    width: int
    header: Row | None  # with a cell for each column
    above: list[Row]  # all that comes before the table's rows, the header included
    body: list[Row]
    has_row_names: bool = False
    misfit: Row | None = None  # looks like the header, but has another width

    @cached_property
    def sound(self) -> list[Row]:
        """The rows that hold numbers and have the table's width."""
        return [row for row in self.body if _is_sound(row, self.width)]


def find_layout(
    rows: Sequence[Row], header_line: int | None, codes: MissingCodes, aligned: bool = False
) -> Layout:
    """`aligned` says that spaces part the cells, so that a title falls into cells too."""
    rows = [row for row in rows if row.filled]
    if header_line == NO_HEADER:
        return Layout(width=_widths(rows)[0], header=None, above=[], body=rows)
    if header_line is not None:
        header = next((row for row in rows if row.line == header_line), None)
        if header is None:
            return Layout(width=0, header=None, above=rows, body=[])
        width = _widths([row for row in rows if row.line > header_line] or [header])[0]
        unfit = Layout(width=width, header=None, above=[], body=rows, misfit=header)
        return _under(header, rows, width, codes) or unfit
    layouts = [_at_width(rows, width, codes, aligned) for width in _widths(rows)]
    return next((layout for layout in layouts if layout.header), layouts[0])


def _is_sound(row: Row, width: int) -> bool:
    return len(row) == width and any(row.is_number) and not row.is_comment


def _widths(rows: Sequence[Row]) -> list[int]:
    """The widths that the table may have, the likeliest first."""
    rows = [row for row in rows if not row.is_comment] or rows
    cells: Counter[int] = Counter()
    for row in [row for row in rows if any(row.is_number)] or rows:
        cells[len(row)] += len(row)
    most = max(cells.values(), default=0)
    return [width for width, count in cells.most_common(3) if count >= RIVAL_SHARE * most] or [0]


def _numeric_columns(rows: Sequence[Row], width: int, codes: MissingCodes) -> list[int]:
    sound = [row for row in rows if _is_sound(row, width)]
    columns = []
    for column in range(width):
        others = [row.cells[column] for row in sound if not row.is_number[column]]
        if len(sound) - len(others) >= max(sum(cell not in codes for cell in others), 1):
            columns.append(column)
    return columns


def _at_width(rows: list[Row], width: int, codes: MissingCodes, aligned: bool) -> Layout:
    numeric = _numeric_columns(rows, width, codes)

    def texts(row: Row) -> int:
        return sum(not row.is_number[c] and row.cells[c] not in codes for c in numeric)

    def is_data(row: Row) -> bool:
        # In a sheet a line such as "Altitude, 120" is as wide as the table, but mostly empty.
        return _is_sound(row, width) and not texts(row) and 2 * row.filled > max(numeric, default=0)

    start = next((index for index, row in enumerate(rows) if is_data(row)), None)
    if start is None:
        start = next((index for index, row in enumerate(rows) if _is_sound(row, width)), len(rows))
    if start == 0 and rows and _counts_columns(rows, width):
        return Layout(width=width, header=rows[0], above=rows[:1], body=rows[1:])

    def rank(index: int) -> tuple[int, bool, bool, bool, int]:
        row = rows[index]
        words = {tidy(c) for c, n in zip(row.cells, row.is_number, strict=True) if not n} - {""}
        names = len(words) + (sum(row.is_number) if words and not DATE.match(row.cells[0]) else 0)
        names += names == width - 1 > 1 and not tidy(row.cells[0])  # a data frame's index
        # Names come first, then units. A title is told from them by its gaps, or a gap below it.
        touches = all(b.line - a.line == 1 for a, b in pairwise(rows[index : start + 1]))
        is_prose = _is_spaced(row) and not any(map(_is_spaced, rows[start : start + 1]))
        order = index if aligned and not row.is_units else -index
        return min(names, width), not is_prose, not row.is_comment, touches, order

    candidates = [index for index in range(start) if not _is_reading(rows[index], codes)]
    for index in sorted(candidates, key=rank, reverse=True):
        if not _is_title(rows[index], width) and (
            layout := _under(rows[index], rows, width, codes)
        ):
            return layout
    above = list(takewhile(lambda row: not _is_reading(row, codes), rows[:start]))
    last = above[-1] if above else None
    is_misfit = last and last.filled > 1 and not (last.is_comment or any(last.is_number))
    misfit = last if last and is_misfit and not _is_spaced(last) else None
    return Layout(width=width, header=None, above=above, body=rows[len(above) :], misfit=misfit)


def _is_reading(row: Row, codes: MissingCodes) -> bool:
    """A row of numbers, dates and missing values is no header, whatever its width."""
    cells = zip(row.cells, row.is_number, strict=True)
    return all(number or cell in codes or DATE.match(cell) for cell, number in cells)


def _is_title(row: Row, width: int) -> bool:
    return row.filled == 1 and width > 2


def _is_spaced(row: Row) -> bool:
    return len(row) > 1 and all(cell.startswith(" ") for cell in row.cells[1:])


def _counts_columns(rows: list[Row], width: int) -> bool:
    """pandas names columns 0, 1, 2, ... That is told from data only if the data have fractions."""
    cells = [cell.strip() for cell in rows[0].cells]
    labels = cells[1:] if cells[0] == "" else cells
    if len(labels) < 3 or labels != list(map(str, range(len(labels)))) or len(rows) < 2:
        return False
    return len(cells) == width and all("." in cell for cell in rows[1].cells[-len(labels) :])


def _under(header: Row, rows: list[Row], width: int, codes: MissingCodes) -> Layout | None:
    """The table of this width under this header, if they fit."""
    above = [row for row in rows if row.line <= header.line]
    below = rows[len(above) :]
    sound = [row for row in below if _is_sound(row, width)]
    names, has_row_names = header.as_header().cells, False
    if HEADER_PREFIX.fullmatch(names[0]) and len(names) == width + 1:
        names = names[1:]
    if len(names) > width and header.filled > width + len(header) - len(names):
        return None
    if len(names) < width and not (sound and all(row.filled <= len(names) for row in sound)):
        if len(names) != width - 1 or not _are_row_names([row.cells[0] for row in sound]):
            return None
        names, has_row_names = ["", *names], True
    numeric = _numeric_columns(sound[:50], width, codes)
    units = list(takewhile(lambda row: _is_note(row, header, numeric, codes), below))
    units = units if sum(not row.is_comment for row in units) <= MOST_UNIT_ROWS else []
    return Layout(
        width=width,
        header=replace(header, cells=(names + [""] * width)[:width]),
        above=above + units,
        body=below[len(units) :],
        has_row_names=has_row_names,
    )


def _are_row_names(cells: list[str]) -> bool:
    """R's row names are distinct labels or whole numbers."""
    numbers = [cell.strip() for cell in cells if is_number(cell)]
    return len(set(cells)) == len(cells) > 0 and all(map(str.isdecimal, numbers))


def _is_note(row: Row, header: Row, numeric: list[int], codes: MissingCodes) -> bool:
    """Whether a row right below the header explains it, with units for example."""
    if row.is_comment or row.cells == header.cells:
        return True
    if len(row) != len(header) and not (row.is_units and len(row) > 1):
        return False
    cells = [cell.strip() for cell in row.cells]
    numbers = {cell for cell, number in zip(cells, row.is_number, strict=True) if number}
    if numbers - {"1"} or any(map(DATE.match, cells)):
        return False
    words = [cells[c] for c in numeric if c < len(cells) and cells[c] not in codes]
    if numbers or not numeric:
        return row.is_units and any(cell not in codes and not is_number(cell) for cell in cells)
    return bool(words) or set(cells) - {""} <= {"-", "--", "---", "mm"}
