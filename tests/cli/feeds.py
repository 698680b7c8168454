"""Small CSV feeds with a known line: y = 2a - 3b + 5, plus 10 times the site's number."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pyarrow.parquet

HEADER = "a,b,site,y\n"


def lines(count, seed=0, sites=1, slope=2.0):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, count)).round(3)
    site = np.arange(count) % sites
    y = slope * a - 3 * b + 5 + 10 * site + rng.normal(scale=0.1, size=count)
    y[150::97] += 50
    return [f"{a[i]},{b[i]},s{site[i]},{y[i]:.3f}\n" for i in range(count)]


def write(path, rows, header=HEADER):
    Path(path).write_text(header + "".join(rows), encoding="utf-8")
    return path


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def table(path):
    path = Path(path)
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path).to_pylist()
    text = path.read_bytes().decode()
    return rows_of(text) if path.suffix == ".csv" else list(map(json.loads, text.splitlines()))


def refused(ended, *words):
    """Whether a command ended with one error that has all these words."""
    error = ended.err.splitlines()[-1]
    return ended.code == 1 and error.startswith("error: ") and all(word in error for word in words)
