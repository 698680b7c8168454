"""The report's charts, each as a data address that an <img> shows without any other file."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from hms_stream.report import trace as rows
from hms_stream.report.text import shortened
from hms_stream.report.trace import Scored, Trace

OURS, TARGET, BAND, OUTLIER, CHANGE, RIVAL = (
    "#1769c2", "#2b3440", "#d5dae1", "#d1383d", "#8a4fd0", "#e08a1e"
)  # fmt: skip
FORECAST = "#4aa3ff"  # lighter, to show on top of the target
WIDTH = 10.4  # inches
STYLE = {
    "axes.edgecolor": "#b4bcc6",
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 8.5,
    "grid.color": "#eceff2",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "svg.fonttype": "none",  # the browser draws the text, so names in any script show
    "svg.hashsalt": "hms_stream",  # the same chart gives the same bytes
    "text.color": TARGET,
    "text.parse_math": False,
    "xtick.color": "#5b6672",
    "ytick.color": "#5b6672",
    "ytick.major.size": 0,
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def timeline(trace: Trace, length: int, changes: Sequence[int]) -> str:
    figure, (axes,) = panels(1, 1, height=3.0)
    records, target = trace.mean(rows.TARGET, rows.ORDINARY)
    _, forecast = trace.mean(rows.FORECAST, rows.ORDINARY)
    peaks = np.where(np.isfinite(trace.peaks), trace.peaks, np.nan)
    high, low = peaks[rows.HIGHEST], -peaks[rows.NEGATED_LOWEST]
    outliers = np.r_[peaks[rows.HIGHEST_OUTLIER], -peaks[rows.NEGATED_LOWEST_OUTLIER]]
    if trace.span > 1:
        axes.fill_between(records, low, high, color=BAND, lw=0, label="target's range")
    axes.plot(records, target, color=TARGET, lw=2.2, label="target")
    axes.plot(records, forecast, color=FORECAST, lw=1.0, label="forecast")
    frame(axes, np.r_[low, high])
    mark_outliers(axes, np.tile(records, 2), outliers)
    over_records(axes, length, changes)
    legend(axes)
    return rendered(figure)


def close_up(trace: Trace) -> str:
    figure, (latest, spread) = panels(1, 2, height=2.6)
    recent = Scored(*trace.recent)
    records, is_outlier = recent.index + 1, recent.outlier > 0
    latest.fill_between(
        records, recent.low, recent.high, color=OURS, alpha=0.16, lw=0, label="90% interval"
    )
    latest.plot(records, recent.prediction, color=OURS, label="forecast")
    latest.plot(records[~is_outlier], recent.target[~is_outlier], ".", color=TARGET, ms=3)
    frame(latest, np.r_[recent.target[~is_outlier], recent.prediction])
    mark_outliers(latest, records[is_outlier], recent.target[is_outlier])
    count_records(latest, ticks=5)
    latest.set_title(f"The last {len(records)} records")
    legend(latest)
    histogram(spread, Scored(*trace.drawn))
    return rendered(figure)


def histogram(axes: Axes, drawn: Scored) -> None:
    drawn = drawn[drawn.accept_probability > 0]
    if not len(drawn.index):
        axes.text(0.5, 0.5, "None since the warm-up", ha="center", transform=axes.transAxes)
    reach = 3 * float(np.quantile(np.abs(drawn.error), 0.8) if len(drawn.error) else 0) or 1.0
    edges = np.linspace(-reach, reach, 42)
    for label, color, chosen in (("accepted", OURS, 1), ("rejected", RIVAL, 0)):
        counts, _ = np.histogram(drawn.error[drawn.accepted == chosen].clip(-reach, reach), edges)
        shares = counts / max(len(drawn.error), 1)
        axes.stairs(shares, edges, fill=True, color=color, alpha=0.7, label=label)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set_title("Residuals: target − forecast")
    legend(axes)


def health(trace: Trace, length: int, changes: Sequence[int]) -> str:
    figure, (errors, acceptance, scale) = panels(1, 3, height=2.2)
    records, ours = trace.mean(rows.ERROR, rows.COMPARED, joined=8)
    _, last_value = trace.mean(rows.LAST_VALUE_ERROR, rows.COMPARED, joined=8)
    errors.plot(records, last_value, color=RIVAL, label="last value")
    errors.plot(records, ours, color=OURS, label="ours")
    errors.set_title("Mean error")
    frame(errors, np.r_[ours, last_value], from_zero=True)
    legend(errors)
    acceptance.plot(*trace.mean(rows.ACCEPTED, rows.OFFERED, joined=8), color=OURS)
    acceptance.set_title("Acceptance rate")
    acceptance.set_ylim(0, 1.02)
    acceptance.yaxis.set_major_formatter(PercentFormatter(1))
    scale.plot(trace.snapshots[:, 0], trace.snapshots[:, 1], color=OURS)
    scale.set_title("Scale of the line's residuals")
    frame(scale, trace.snapshots[:, 1], from_zero=True)
    for axes in (errors, acceptance, scale):
        over_records(axes, length, changes, ticks=4)
    return rendered(figure)


def coefficients(
    records: np.ndarray, paths: dict[str, np.ndarray], length: int, changes: Sequence[int]
) -> str:
    """A panel for each, since each has units of its own."""
    columns = len(paths) if len(paths) <= 4 else 3 if len(paths) in (5, 6, 9) else 4
    figure, grid = panels(-(-len(paths) // columns), columns, height=1.55)
    for axes, (name, path) in zip(grid, paths.items(), strict=False):
        axes.plot(records, path, color=OURS)
        axes.axhline(0, color="#b4bcc6", lw=0.8)
        frame(axes, path[records > 0.03 * length])  # past the first guesses
        over_records(axes, length, changes, ticks=4 if columns > 3 else 5)
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.set_title(shortened(name, 28))
    for unused in grid[len(paths) :]:
        unused.remove()
    return rendered(figure)


def panels(down: int, across: int, height: float) -> tuple[Figure, list[Axes]]:
    """`height` is one row's. Margins are fixed, since fitting them takes longer than drawing."""
    figure = Figure((WIDTH, down * height))
    margins = {
        "left": 0.6 / WIDTH,
        "right": 1 - 0.25 / WIDTH,
        "top": 1 - 0.33 / (down * height),
        "bottom": 0.3 / (down * height),
        "hspace": 0.63 / (height - 0.63),
        "wspace": 0.07 * across,
    }
    return figure, list(figure.subplots(down, across, squeeze=False, gridspec_kw=margins).flat)


def frame(axes: Axes, values: np.ndarray, from_zero: bool = False) -> None:
    """Fit the axis to the bulk of the values, so that a few wild ones cannot flatten the rest."""
    if not len(values := values[np.isfinite(values)]):
        return
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    bulk = high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0
    near = values[(low - bulk <= values) & (values <= high + bulk)]
    axes.set_ylim(0 if from_zero else near.min() - bulk / 12, near.max() + bulk / 12)


def mark_outliers(axes: Axes, records: np.ndarray, values: np.ndarray) -> None:
    """One that lies outside the chart is a triangle at the edge."""
    low, high = axes.get_ylim()
    inside = (low <= values) & (values <= high)
    for marker, chosen in (("o", inside), ("^", values > high), ("v", values < low)):
        places = records[chosen], values[chosen].clip(low, high)
        label = "outlier" if marker == "o" else None
        axes.plot(*places, marker, color=OUTLIER, ms=2.8, mew=0, clip_on=False, label=label)


def over_records(axes: Axes, length: int, changes: Sequence[int], ticks: int = 9) -> None:
    if changes:
        label = "regime change" if ticks > 5 else None
        style = {"color": CHANGE, "lw": 0.9, "linestyles": "dashed", "label": label, "zorder": 1}
        axes.vlines(changes, 0, 1, transform=axes.get_xaxis_transform(), **style)  # type: ignore[arg-type]
    axes.set_xlim(0, length + 1)
    count_records(axes, ticks)


def count_records(axes: Axes, ticks: int) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda record, _: f"{record:,.0f}"))


def legend(axes: Axes) -> None:
    spacing = {"borderaxespad": 0.1, "handlelength": 1.3, "handletextpad": 0.4, "columnspacing": 1}
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, **spacing)


def rendered(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    # A tenth of a point is finer than any screen, and halves the page.
    svg = re.sub(
        r' (d|x|y)="[^"]*"',
        lambda found: re.sub(r"(\.\d)\d+|\s+(?=\n)|\n", r"\1", found[0].replace("\n", " ")),
        text.getvalue(),
    )
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
