"""Repeats the paper's experiments, prints their tables, and renews results.md."""

import argparse
import re
import sys
import time
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.paper import pattern, phase, real, simulation
from benchmarks.paper.trials import Results

ROOT = Path(__file__).resolve().parents[2]
EXPERIMENTS = {"pattern": pattern, "phase": phase, "simulation": simulation, "real": real}


def write(results: Results, page: Path) -> None:
    """A table goes between its two marks in the page, and a plot beside the page."""
    text = page.read_text(encoding="utf-8")
    for name, table in results.tables.items():
        marked = rf"(?s)(<!-- table: {name} -->\n).*?(<!-- end -->)"
        text, found = re.subn(marked, rf"\1\n{table}\n\n\2", text)
        if not found:
            raise SystemExit(f"{page} has no place marked for the table {name!r}")
    page.write_text(text, encoding="utf-8")
    for name, figure in results.figures.items():
        figure.savefig(page.with_name(f"{page.stem}-{name}.png"), dpi=100)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes; leaves the page alone")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    parser.add_argument("--page", type=Path, help="the page to renew, in place of results.md")
    options = parser.parse_args(arguments)
    page = options.page or (None if options.quick else Path(__file__).with_name("results.md"))

    for name in options.only:
        run = partial(real.run, folder=options.data) if name == "real" else EXPERIMENTS[name].run
        if name == "real" and not options.data.is_dir():
            print(f"real: left out, as {options.data} is missing. Give --data.", file=sys.stderr)
            continue
        start = time.process_time()
        with threadpool_limits(1):
            results = run(options.quick)
        print(*results.tables.values(), sep="\n\n", end="\n\n", flush=True)
        print(f"{name}: {time.process_time() - start:.0f} s", file=sys.stderr)
        if page:
            write(results, page)


if __name__ == "__main__":
    main()
