"""hms-stream demo"""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from hms_stream.cli import flags
from hms_stream.cli.replay import replay


def demo(
    report: Annotated[
        str, flags.flag("FILE.html", "Where to write the report.")
    ] = "hms-stream-demo.html",
) -> None:
    """Replay a simulated faulty sensor feed, and show our error beside River's."""
    from hms_stream.demo.contest import errors
    from hms_stream.demo.feed import FAULTS, TARGET, simulate
    from hms_stream.report.summary import aligned
    from hms_stream.report.text import printable

    outputs, operator = flags.OutputFlags(report=report), flags.OperatorFlags()
    outputs.check([])
    faulty, sound = simulate(faulty=True), simulate(faulty=False)
    print("A simulated pump reports its bearing's temperature once a minute, for a week.")
    print("On the fifth day the bearing is damaged, and runs hotter. The sensors have faults too:")
    print(*(f"  - {fault}" for fault in FAULTS), sep="\n", end="\n\n", flush=True)

    with TemporaryDirectory() as folder:
        faulty.write_csv(path := Path(folder, "pump.csv"))
        columns = flags.ColumnFlags(target=TARGET)
        replay([str(path)], columns, outputs, flags.PaceFlags(), flags.ReadFlags(), operator)

    with_faults, without = (errors(feed, operator.options()) for feed in (faulty, sound))
    table = [("Mean distance from the true temperature", "faulty sensors", "sound sensors")]
    table += [(name, f"{with_faults[name]:,.2f}", f"{without[name]:,.2f}") for name in with_faults]
    print("", *aligned(table), "", sep="\n")
    print(f"The report is in {printable(report)}. Next, try a file of your own:")
    print("  hms-stream replay FILE --target COLUMN --report report.html")
