"""Markdown tables, as the docs have them."""

from collections.abc import Iterable, Sequence


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("| " + " | ".join(headers) + " |\n|---|" + "--:|" * (len(headers) - 1))
    for row in rows:
        print("| " + " | ".join(map(shown, row)) + " |", flush=True)
    print()


def shown(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:,.0f}" if 100 <= cell < 1e8 else f"{cell:#.3g}"
