"""JSON Lines, read by the code that reads Kafka's messages."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from hms_stream.errors import HMSError
from hms_stream.files.reading import arrow
from hms_stream.files.reading.chunk import Chunk
from hms_stream.files.reading.lines import Lines, Text
from hms_stream.files.reading.names import ColumnNames
from hms_stream.files.reading.notation import MissingCodes
from hms_stream.files.reading.request import CUT, Request
from hms_stream.runner.objects import MAX_FIELDS, Cells, Fault, decode, to_records

NO_RECORD = re.compile(rb"[\s\0\x1a]*$|\s*(//|#|```)")
OBJECT = re.compile(rb'\s*\{\s*("|\}|$)')


def looks_like_json(head: Lines) -> bool:
    lines = [line for line in head.data.split(b"\n") if not NO_RECORD.match(line)]
    objects = [bool(OBJECT.match(line)) for line in lines]
    return any(objects) and (objects[0] or 2 * sum(objects) >= len(objects))


def refuse_indented(head: Lines, source: str) -> None:
    if re.match(rb'\s*\{\s*\n\s*"', head.data):
        raise HMSError(
            f"{source} spreads a JSON object over several lines, but JSON Lines has one on each "
            "line. Convert it on the way in: jq -c . FILE | hms-stream replay - ..."
        )


def read_jsonl(request: Request, text: Text) -> Iterator[Chunk]:
    for lines in text:
        texts = lines.data.split(b"\n")[:-1]
        rows = [
            row for row, line in enumerate(texts) if line[:1] == b"{" or not NO_RECORD.match(line)
        ]
        objects = _respelled([decode(texts[row]) for row in rows], request.names)
        if lines.unended and objects and isinstance(objects[0], Fault):
            if request.growing:
                request.leave_for_later(lines.first)
                return
            objects = [Fault(CUT)]
        if not objects:
            continue
        for records, cells in to_records(objects, request.source, lines.first + np.array(rows)):
            is_text = records.is_text
            if request.options.na_values:
                is_text = {n: _not_codes(is_text[n], cells[n], request.codes) for n in is_text}
            chunk = request.chunk(
                records.positions, records.numbers, is_text, partial(_texts, cells), records.faults
            )
            as_sent = replace(chunk.records, texts=records.texts, fixed_columns=False)
            yield replace(chunk, records=as_sent)


def _respelled(objects: list[Any], names: ColumnNames) -> list[Any]:
    if names.knows(chain.from_iterable(o for o in objects if type(o) is dict)):
        return objects
    spellings: dict[tuple[str, ...], list[str]] = {}
    for row, one in enumerate(objects):
        if type(one) is dict and len(one) <= MAX_FIELDS:
            if (fields := tuple(one)) not in spellings:
                spellings[fields] = names.spell(fields)
            objects[row] = dict(zip(spellings[fields], one.values(), strict=True))
    return objects


def _not_codes(is_text: np.ndarray, values: Iterable[Any], codes: MissingCodes) -> np.ndarray:
    return is_text & [type(value) is not str or value not in codes for value in values]


def _texts(cells: Cells, name: str) -> pa.Array:
    return arrow.strings(map(_text, cells[name]))


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if value is None or value != value:
        return ""
    return repr(value) if type(value) in (int, float) else json.dumps(value, ensure_ascii=False)
