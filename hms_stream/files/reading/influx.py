"""InfluxDB's annotated CSV: one table after another, each under annotations and a header."""

import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np
import pyarrow.compute as pc

from hms_stream.errors import HMSError
from hms_stream.files.reading import arrow
from hms_stream.files.reading.chunk import Chunk
from hms_stream.files.reading.delimited import Form, read_delimited
from hms_stream.files.reading.fields import Splitter
from hms_stream.files.reading.grid import Grid
from hms_stream.files.reading.layout import Layout
from hms_stream.files.reading.lines import Lines
from hms_stream.files.reading.request import Request
from hms_stream.files.reading.rows import Row
from hms_stream.files.reading.table import Table
from hms_stream.runner.names import listed

# Patterns for Arrow and Python. A file that only has columns named result and table is no export.
HEADER = (
    r'^(?:"")?[,;\t]"?result"?[,;\t]"?table"?[,;\t]'
    r'|^"?result"?[,;\t]"?table"?(?:[,;\t].*)?[,;\t]"?_(?:time|value|field|measurement)\b'
)
ANNOTATION = r'^"?#(?:group|datatype|default)\b'
ERROR = r'^(?:"")?[,;\t]"?error"?[,;\t]"?reference\b'
REACH = 12  # lines, within which the first header stands

log = logging.getLogger(__name__)


def influx_delimiter(request: Request, head: Lines) -> str | None:
    """None unless the file is such an export."""
    if request.precedent.is_literal or request.options.header is not None:
        return None
    for text in map(head.text, range(min(len(head), REACH))):
        if re.match(HEADER, text):
            return next(character for character in text if character in ",;\t")
    return None


def read_influx(request: Request, text: Iterable[Lines], delimiter: str) -> Iterator[Chunk]:
    splitter, results = Splitter(delimiter), set[str]()
    for (header, defaults), runs in groupby(_runs(request, text, splitter), itemgetter(0)):
        layout = Layout(width=len(header), body=[], above=[], header=header)
        form = Form(splitter, layout, _Table(request, layout, delimiter, defaults, results), 0)
        for chunk in read_delimited(request, map(itemgetter(1), runs), form):
            yield replace(chunk, records=replace(chunk.records, fixed_columns=False))


def _runs(
    request: Request, text: Iterable[Lines], splitter: Splitter
) -> Iterator[tuple[tuple[Row, list[str]], Lines]]:
    """The lines of rows, each run with its table's header and defaults."""
    table, defaults = None, list[str]()
    for lines in text:
        texts, start = arrow.strings_at(lines.data, lines.offsets), 0
        marks = np.flatnonzero(arrow.matches(texts, f"{HEADER}|{ANNOTATION}|{ERROR}")).tolist()
        for row in [*marks, len(lines)]:
            if table and start < row:
                yield table, lines[start:row]
            if row == len(lines):
                break
            line, start = lines.text(row), row + 1
            if re.match(ERROR, line):
                raise HMSError(
                    f"{request.source}, line {lines.first + row}: InfluxDB reports an error here, "
                    "so the export is not whole. Export it again, or delete from that line on."
                )
            cells = splitter.split(line) or []
            if cells and not re.match(ANNOTATION, line):
                table, defaults = (Row(lines.first + row, cells), defaults), []
            elif cells[:1] == ["#default"]:
                defaults = ["", *cells[1:]]


class _Table(Table):
    """With its defaults filled in, and without the columns that tell only of the query."""

    def __init__(
        self, request: Request, layout: Layout, delimiter: str, defaults: list[str], seen: set[str]
    ) -> None:
        super().__init__(request, layout, delimiter)
        header = layout.header.cells if layout.header else []
        own = {"", "result", "table", *(("_start", "_stop") if "_time" in header else ())}
        pairs = zip(self._names, header, strict=True)
        self._hidden = {name for name, cell in pairs if cell in own - {request.key}}
        self._defaults, self._results = defaults[: layout.width], seen
        self._result = int(header[0] == "")
        self._may_scan = False

    def chunk(self, grid: Grid) -> Chunk:
        columns = list(grid.columns)
        is_empty = [arrow.to_numpy(pc.binary_length(cells)) == 0 for cells in columns]
        is_row = ~is_empty[self._result + 1] | ~is_empty[-1]
        for index, default in enumerate(self._defaults):
            if default:
                columns[index] = arrow.filled(columns[index], is_empty[index] & is_row, default)
        before = len(self._results)
        if before < 2 and self._names[self._result] in self._hidden:
            self._results |= set(columns[self._result].unique().to_pylist()) - {""}
        if before < 2 <= len(self._results):
            log.warning(
                f"{self._request.source} holds the results {listed(sorted(self._results))}, which "
                "are read as one stream. If they are of the same fields, export only one."
            )
        return super().chunk(replace(grid, columns=columns))
