"""Draws docs/problem.png, the README's picture, from what a model makes of the demo's feed.

Run it with `python -m benchmarks.picture`.
"""

from pathlib import Path

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from hms_stream import HMSOperator
from hms_stream.demo.feed import STEPS_AN_HOUR, TARGET, simulate

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "problem.png"
DAY = 24 * STEPS_AN_HOUR
INK, BLUE, RED, AMBER = "#2b3440", "#1f77d0", "#c0392b", "#c77700"


def draw() -> Figure:
    feed = simulate(faulty=True)
    wind, air, power = (feed.columns[name] for name in ("wind_ms", "air_c", TARGET))
    operator = HMSOperator(seed=0)
    steps = operator.update_many(np.column_stack([air, wind]), power, t=feed.times)
    worst = max(operator.episodes(), key=lambda episode: abs(episode.total))
    shown = slice(worst.start - 2 * DAY, worst.end + DAY)
    times, power, air = feed.times[shown], power[shown], air[shown]

    figure = Figure(figsize=(10, 5.6), dpi=110, layout="constrained")
    given, found = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    given.set_title("What a simulated wind turbine sends", loc="left", weight="bold")
    given.plot(times, power, color=INK, lw=1, label="power, with spikes")
    broken = air == -9999
    given.plot(times[broken], power[broken], "x", color=AMBER, mew=2, label="air is -9999 °C")
    given.set_ylim(top=1.3 * power.max())

    found.set_title("What hms_stream makes of it, as each record comes", loc="left", weight="bold")
    found.plot(times, power, ".", color=INK, ms=3, label="measured")
    found.plot(times, steps.expected[shown], color=BLUE, lw=1.2, label="what it should be")
    began, ended = feed.times[[worst.start, worst.end]]
    found.axvspan(began, ended, color=RED, alpha=0.12, lw=0)
    hours = (worst.end - worst.start + 1) / STEPS_AN_HOUR
    verdict = f"Alarm: {worst.kind} for {hours:.0f} hours\n{-worst.total:,.0f} kWh lost"
    verdict += f" (truth: {feed.lost_kwh:,.0f})"
    found.text(began + (ended - began) / 2, 2650, verdict, color=RED, ha="center", va="top")
    found.set_ylim(-100, 2750)
    found.xaxis.set_major_locator(dates.DayLocator())
    found.xaxis.set_major_formatter(dates.DateFormatter("%d %b"))

    for axes in given, found:
        axes.set_ylabel("kW")
        axes.margins(x=0)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="upper left", ncols=2, frameon=False)
    return figure


if __name__ == "__main__":
    draw().savefig(PICTURE)
