"""Which decimal mark each column uses.

Most numbers show their mark: 0,5 and 1,234.5 have one reading each. A number such as 1,234 has
two, and follows its column, or else the other columns. A column's mark never changes.
"""

import logging
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from hms_stream.errors import HMSWarning
from hms_stream.files.reading import arrow
from hms_stream.files.reading.notation import AMBIGUOUS, SHOWS, plain
from hms_stream.files.reading.options import Undecided
from hms_stream.files.reading.rows import Row
from hms_stream.runner.names import quoted

MARKED = "|".join(SHOWS.values())
WORDS = {".": "point", ",": "comma"}
OTHER = {".": ",", ",": "."}
EITHER = "?"

_SHAPES = {EITHER: re.compile(AMBIGUOUS, re.A)} | {m: re.compile(p, re.A) for m, p in SHOWS.items()}

log = logging.getLogger(__name__)


def mark_shown(cell: str) -> str | None:
    return next((mark for mark, shape in _SHAPES.items() if shape.match(cell)), None)


class Marks:
    def __init__(self, source: str, given: str | None, delimiter: str | None = None) -> None:
        self._source, self._given, self._delimiter = source, given, delimiter
        self._marks: dict[str, str] = {}
        self._shown: set[str] = set()
        self._warned: set[str] = set()

    def of(self, name: str) -> str | None:
        return self._given or self._marks.get(name)

    def survey(self, names: Sequence[str], rows: Sequence[Row]) -> None:
        """Judge by all the rows of the head at once."""
        doubts = []
        for index, name in enumerate(() if self._given else names):
            cells = [(row.line, plain(row.cells[index])) for row in rows]
            cells = [(line, cell) for line, cell in cells if "." in cell or "," in cell]
            shown = [mark_shown(cell) for _, cell in cells]
            if votes := Counter(mark for mark in shown if mark in WORDS):
                self._marks[name] = votes.most_common(1)[0][0]
                self._shown.add(self._marks[name])
            elif EITHER in shown:
                doubts.append((name, *cells[shown.index(EITHER)]))
        for name, line, cell in doubts:
            self._follow_others(name, line, cell)

    def observe(self, columns: Mapping[str, pa.Array], lines: np.ndarray) -> None:
        """Give each of these columns the mark of its first number that has one."""
        firsts = []
        for name, cells in columns.items():
            if (marked := arrow.matches(cells, MARKED)).any():
                cell = cells[row := int(marked.argmax())].as_py()
                firsts.append((row, mark_shown(cell) == EITHER, name, cell))
        for row, is_ambiguous, name, cell in sorted(firsts):
            if is_ambiguous:
                self._follow_others(name, lines[row], cell)
            elif mark := mark_shown(cell):
                self._marks[name] = mark
                self._shown.add(mark)

    def _follow_others(self, name: str, line: int, cell: str) -> None:
        place = f"{self._source}, line {line}: {quoted(cell)} in {quoted(name)}"
        whole = re.sub("[.,]", "", cell)
        # Semicolons are how spreadsheets save where the comma is the decimal mark.
        is_usual = "." in cell and self._delimiter != ";"
        if len(self._shown) == 1:
            (mark,) = self._shown
        elif is_usual and (not self._shown or self._delimiter == ","):
            mark = "."
        else:
            raise Undecided(
                f"{place} may be {whole} or {cell.replace(',', '.')}. "
                "Say which is the decimal mark, with --decimal . or --decimal ,"
            )
        if mark not in cell:
            log.info(
                f"{place} is read as {whole}, since other columns have a decimal {WORDS[mark]}. "
                f"If that is wrong, give --decimal {OTHER[mark]}"
            )
        self._marks[name] = mark

    def remark_on_strays(self, name: str, cells: pa.Array, lines: np.ndarray) -> None:
        """Warn once if any of these cells, which count as text, has the other mark."""
        mark = self.of(name)
        if mark and name not in self._warned and (found := arrow.matches(cells, MARKED)).any():
            self._warned.add(name)
            row = int(found.argmax())
            message = (
                f"{self._source}, line {lines[row]}: {quoted(cells[row].as_py())} counts as text, "
                f"since {quoted(name)} is read with a decimal {WORDS[mark]}. "
                f"If the whole file has the other mark, give --decimal {OTHER[mark]}"
            )
            warnings.warn(message, HMSWarning, stacklevel=2)
