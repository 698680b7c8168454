"""hms-stream produce"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from hms_stream.cli import flags
from hms_stream.cli.consume import BrokerFlags
from hms_stream.errors import HMSError

if TYPE_CHECKING:
    from hms_stream.files.reading import Chunk
    from hms_stream.kafka.producing import RowSender

ROWS_AT_ONCE = 2000  # as Python objects, which are large


def produce(
    files: flags.Files,
    broker: BrokerFlags,
    pace: flags.PaceFlags,
    reading: flags.ReadFlags,
    key: Annotated[
        str | None,
        flags.flag("COL", "The messages' key. Without one, all rows go to the first partition."),
    ] = None,
    strict: flags.Strict = False,
) -> None:
    """Send the rows of files to a Kafka topic, as JSON objects."""
    from hms_stream.cli.progress import ProgressBar
    from hms_stream.files.pacing import Pace, Pacer
    from hms_stream.files.reading import Precedent
    from hms_stream.files.source import Source
    from hms_stream.kafka.options import ClientOptions
    from hms_stream.kafka.producing import sending_rows
    from hms_stream.report.text import counted

    options = ClientOptions(broker.bootstrap_servers, broker.kafka_options, broker.kafka_config)
    pacer = Pacer(Pace(**asdict(pace)))
    source = Source(files, reading.options(), key, precedent=Precedent(matters=lambda name: False))
    if key is not None:
        source.column(key, "--key")
    with sending_rows(options, broker.topic) as sender, ProgressBar(files, hidden=False) as bar:
        for number, path in enumerate(files):
            for chunk in source.read(path):
                bar.read(number, chunk)
                pieces = (chunk[i : i + ROWS_AT_ONCE] for i in range(0, len(chunk), ROWS_AT_ONCE))
                for piece in pacer.release(pieces):
                    send(sender, piece, strict)
                    bar.learned(len(piece))
    skipped = f", and skipped {counted(sender.skipped, 'bad row')}" if sender.skipped else ""
    print(f"Sent {counted(sender.sent, 'message')} to {broker.topic}{skipped}.")


def send(sender: "RowSender", chunk: "Chunk", strict: bool) -> None:
    records = chunk.records
    keys = records.keys or [None] * len(chunk)
    for row, (fields, key) in enumerate(zip(chunk.rows(), keys, strict=True)):
        place = f"{records.source}, line {records.positions[row]}"
        if row not in records.faults:
            sender.send(fields, key, place)
        elif strict:
            raise HMSError(f"{place}: {records.faults[row]}. The rows before it were sent.")
        else:
            sender.skip(place, records.faults[row])
