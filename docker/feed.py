"""Print the readings of eight simulated pumps with faulty sensors, as JSON Lines, for ever."""

import json
import signal
from itertools import count

from hms_stream.demo.feed import simulate

PUMPS = 8

signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly when the reader does
for week in count():
    feeds = [simulate(faulty=True, seed=week * PUMPS + pump) for pump in range(PUMPS)]
    for minute in range(len(feeds[0].truth)):
        for pump, feed in enumerate(feeds, 1):
            reading = {name: float(values[minute]) for name, values in feed.columns.items()}
            print(json.dumps({"pump": f"pump-{pump}", **reading}))
