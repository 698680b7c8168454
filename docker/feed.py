"""Print the readings of eight simulated turbines with faulty sensors, as JSON Lines, for ever."""

import json
import signal
from itertools import count

from hms_stream.demo.feed import STEP, simulate

TURBINES = 8

signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly when the reader does
for lap in count():
    feeds = [simulate(faulty=True, seed=lap * TURBINES + n) for n in range(TURBINES)]
    for step, time in enumerate(feeds[0].times):
        moment = str(time + lap * len(feeds[0].times) * STEP)
        for number, feed in enumerate(feeds, 1):
            reading = {name: float(values[step]) for name, values in feed.columns.items()}
            print(json.dumps({"turbine": f"turbine-{number}", "time": moment, **reading}))
