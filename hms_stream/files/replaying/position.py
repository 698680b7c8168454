"""What a replay saves beside its models: how columns are spelled, and what files it has learned."""

from pathlib import Path
from typing import Any

from hms_stream.files.replaying.ledger import Ledger
from hms_stream.runner.checkpoint import SUFFIX, Checkpoint
from hms_stream.runner.runner import Runner


def column_names(runner: Runner) -> list[str]:
    settings = runner.settings
    return [*filter(None, (settings.target, settings.key, *settings.ignore)), *runner.columns.seen]


def position_of(runner: Runner, ledger: Ledger) -> dict[str, Any]:
    return {"columns": column_names(runner), "files": ledger.dump()}


def saved_position(folder: Path) -> dict[str, Any]:
    """Without loading the models."""
    found = Checkpoint(folder / f"files{SUFFIX}").read(head_only=True)
    return found[0].meta["position"] if found else {}
