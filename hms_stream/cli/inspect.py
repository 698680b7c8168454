"""hms-stream inspect"""

from hms_stream.cli import flags
from hms_stream.cli.terminal import show_summary


def inspect(state: flags.SavedState, as_json: flags.Json = False) -> None:
    """Describe saved models. It changes nothing, and is safe beside a running job."""
    from hms_stream.files.saved import load_saved
    from hms_stream.runner.summary import summarize

    show_summary(summarize(load_saved(state)), as_json)
