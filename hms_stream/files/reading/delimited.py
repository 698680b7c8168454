"""CSV, TSV and text aligned by spaces."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from hms_stream.files.reading import arrow
from hms_stream.files.reading.chunk import Chunk
from hms_stream.files.reading.fields import GAPS, Splitter
from hms_stream.files.reading.layout import DATE, Layout, find_layout
from hms_stream.files.reading.lines import Lines, Text
from hms_stream.files.reading.options import Undecided
from hms_stream.files.reading.request import Request
from hms_stream.files.reading.table import Grid, Table
from hms_stream.runner.objects import MAX_CELLS, MAX_FIELDS

DELIMITERS = "\t;,|"
EXCEL_HINT = re.compile(rb'"?sep=([!#-~\t])"?[,;\t]*\n', re.I)
DECIMALS = re.compile(r"-?\d+[.,]?(\d*)")
FEWEST_ALIKE = 50  # rows that must end in equally many decimals before fewer count as a cut
CUT = "cut short: the file ends in the middle of this row"


@dataclass(frozen=True)
class Form:
    splitter: Splitter
    layout: Layout
    table: Table
    first_line: int


def find_form(request: Request, head: Lines, is_final: bool) -> Form | None:
    """None if there is no table at all."""
    if head.unended and len(head) > 1:
        head = head[:-1]  # it may be cut short
    delimiter = request.options.separator
    if hint := EXCEL_HINT.match(head.data):
        delimiter, head = delimiter or hint[1].decode(), head[1:]
    splitter, layout = _best_split(request, head, delimiter)
    if not is_final and not _is_settled(layout):
        raise Undecided
    if not layout.width and not request.options.header_line:
        return None
    table = Table(request, layout, splitter.delimiter)
    table.survey(layout.sound)
    return Form(
        splitter, layout, table, layout.body[0].line if layout.body else head.first + len(head)
    )


def _is_settled(layout: Layout) -> bool:
    if layout.header or len(layout.sound) != 1:
        return bool(layout.sound)
    (row,) = layout.sound  # a lone row of words and a few numbers may be a logger's title
    values = sum(row.is_number) + sum(bool(DATE.match(cell)) for cell in row.cells)
    return 2 * values >= len(row)


def _best_split(request: Request, head: Lines, given: str | None) -> tuple[Splitter, Layout]:
    def attempt(splitter: Splitter) -> tuple[Splitter, Layout]:
        rows = list(splitter.rows(head))
        if splitter.gap is None:  # before any work on their cells
            request.check_width(sorted(map(len, rows))[len(rows) // 2] if rows else 0)
        rows = [row for row in rows if len(row) <= 2 * MAX_FIELDS] or rows[:1]
        header_line, aligned = request.options.header_line, splitter.gap is not None
        return splitter, find_layout(rows, header_line, request.codes, aligned)

    def merit(tried: tuple[Splitter, Layout]) -> tuple[bool, float, float]:
        """The right split explains most lines, fits the header, and leaves numbers whole."""
        layout = tried[1]
        share = sum(sum(row.is_number) for row in layout.sound) / max(layout.width * with_digits, 1)
        fit = 0 if layout.header is None else 1 if layout.has_row_names else 2
        return 2 * len(layout.sound) >= with_digits > 0, fit + (layout.width > 1) / 2, share

    if given not in (None, " "):
        return attempt(Splitter(given))
    with_digits = len(re.findall(rb"(?m)^(?!#)[^\d\n]*\d", head.data.partition(b"\n")[2]))
    present = [delimiter for delimiter in DELIMITERS if delimiter.encode() in head.data]
    tried = [] if given else [attempt(Splitter(delimiter)) for delimiter in present]
    if not any(merit(one) > (True, 2.5) for one in tried):
        gaps = GAPS if b" " in head.data else GAPS[:1]
        tried += [attempt(Splitter("\t", gap)) for gap in gaps]
    return max(tried, key=merit)


def read_delimited(request: Request, text: Text, form: Form) -> Iterator[Chunk]:
    form.table.explain()
    for grid, unended in _grids(text, form):
        if unended and _is_cut(grid, form.layout):
            if request.growing:
                return
            columns = [arrow.strings([""])] * len(grid.columns)
            grid = Grid(lines=grid.lines, columns=columns, misfits=grid.misfits, faults={0: CUT})
        yield replace(form.table.chunk(grid), progress=text.input.progress, unended=unended)


def _grids(text: Text, form: Form) -> Iterator[tuple[Grid, bool]]:
    """With each, whether it is one last row that has no line end."""
    splitter, widths = form.splitter, range(form.table.needed, form.layout.width + 1)
    most = MAX_CELLS // form.layout.width
    waiting = Lines(b"", 1)  # from a quote that is still open
    for lines in text:
        lines = splitter.with_delimiters(lines[max(form.first_line - lines.first, 0) :])
        for start in range(0, len(lines), most):
            waiting += lines[start : start + most]
            if not waiting.unended:
                grid, used = splitter.grid(waiting, widths, is_last=False)
                waiting = waiting[used:]
                yield grid, False
    if waiting.data:
        grid, _ = splitter.grid(waiting, widths, is_last=True)
        if waiting.unended and (last := int(grid.lines[-1]) - waiting.first):
            yield splitter.grid(waiting[:last], widths, is_last=True)[0], False
            grid, _ = splitter.grid(waiting[last:], widths, is_last=True)
        yield grid, waiting.unended


def _is_cut(last: Grid, layout: Layout) -> bool:
    """Whether a row without a line end is plainly unfinished. Often there is no telling."""
    if last.faults or last.misfits:
        cells = last.misfits.get(0, ["?"])
        return bool(cells[0].strip("\x1a\0 `") or cells[1:]) and not cells[0].startswith(("#", "`"))
    cells = [column[0].as_py().strip() for column in last.columns]
    usual = [row.cells[-1].strip() for row in layout.sound]
    if not any(cells) or not usual or not all(usual):
        return False
    if not cells[-1] or re.fullmatch(r"[-+]?[\d.,]+([.,]|[eE][-+]?)", cells[-1]):
        return True
    places = {len(found[1]) if (found := DECIMALS.fullmatch(cell)) else 0 for cell in usual}
    if len(usual) < FEWEST_ALIKE or len(places) > 1:
        return False
    found = DECIMALS.fullmatch(cells[-1])
    return found is not None and len(found[1]) < places.pop()
