"""What a replay saves beside its models: column names, missing-value codes and learned files."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hms_stream.files.reading import ReadOptions
from hms_stream.files.replaying.ledger import Ledger
from hms_stream.runner.checkpoint import SUFFIX, Checkpoint
from hms_stream.runner.runner import Runner

log = logging.getLogger(__name__)


def column_names(runner: Runner) -> list[str]:
    settings = runner.settings
    return [*filter(None, (settings.target, settings.key, *settings.ignore)), *runner.columns.seen]


def position_of(
    runner: Runner, ledger: Ledger, na_values: Iterable[str], unpack: bool
) -> dict[str, Any]:
    return {
        "columns": column_names(runner),
        "na_values": sorted(set(na_values)),
        "unpack": unpack,
        "files": ledger.dump(),
    }


def with_saved_codes(reading: ReadOptions, position: Mapping[str, Any]) -> ReadOptions:
    """A code that was missing in learning stays so: as a number it would wreck a prediction."""
    saved = [code for code in position.get("na_values", ()) if code not in reading.na_values]
    if saved:
        log.info(f"Reading with --na-values={','.join(saved)}, as saved with the state.")
    return replace(reading, na_values=(*reading.na_values, *saved), unpack=unpacks(position))


def unpacks(position: Mapping[str, Any]) -> bool:
    """A state that does not say so has digests of JSON lines as they stand, and keeps to that."""
    return position.get("unpack", not position.get("files"))


def saved_position(folder: Path) -> dict[str, Any]:
    """Without loading the models."""
    found = Checkpoint(folder / f"files{SUFFIX}").read(head_only=True)
    return found[0].meta["position"] if found else {}
