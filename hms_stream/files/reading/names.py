"""Column names, which are the same whatever their spaces and letter case."""

import difflib
from collections.abc import Iterable

from hms_stream.errors import HMSError


def _fold(name: str) -> str:
    return " ".join(name.split()).casefold()


class ColumnNames:
    """The columns of one stream of files. The first spelling of a name wins."""

    def __init__(self, known: Iterable[str] = ()) -> None:
        self._known = {_fold(name): name for name in known}

    def spell(self, names: Iterable[str]) -> list[str]:
        return [self._known.setdefault(_fold(name), name.strip()) for name in names]


def match_column(wanted: str, names: Iterable[str]) -> str | None:
    names = list(names)
    return wanted if wanted in names else {_fold(n): n for n in names}.get(_fold(wanted))


def find_column(wanted: str, names: Iterable[str], flag: str, source: str) -> str:
    names = list(names)
    if (name := match_column(wanted, names)) is not None:
        return name
    nearest = difflib.get_close_matches(wanted, names, cutoff=0)
    raise HMSError(f"{flag}: {source} has no column {wanted!r}. The nearest are {nearest}.")
