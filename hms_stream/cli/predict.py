"""hms-stream predict"""

from typing import Annotated

from hms_stream.cli import flags
from hms_stream.errors import HMSError


def predict(
    state: flags.SavedState,
    files: flags.Files,
    reading: flags.ReadFlags,
    predictions_out: Annotated[
        str, flags.flag("FILE", "Where to write: .csv, .parquet, .jsonl, or - for standard output.")
    ] = "-",
    key: Annotated[
        str | None, flags.flag("COL", "The column that holds the keys. Default: as in learning.")
    ] = None,
    strict: flags.Strict = False,
) -> None:
    """Score new rows with saved models, without learning from them."""
    from hms_stream.files.predicting import Predictor
    from hms_stream.files.replaying.position import column_names, saved_position, with_saved_codes
    from hms_stream.files.source import Source
    from hms_stream.files.writing.paths import check_outputs
    from hms_stream.files.writing.tables import format_of, table_writer
    from hms_stream.merging.states import merge_parts, parts_in

    check_outputs({"--predictions-out": predictions_out}, [state, *files])
    format_of(predictions_out)
    runner = merge_parts(parts_in(state))
    key = key or runner.settings.key
    if key and not runner.settings.keyed:
        raise HMSError(f"--key: {state} holds one model, for all rows. Leave --key out.")
    if runner.settings.keyed and not key:
        raise HMSError(f"{state} holds a model for each message key. Name their column with --key.")

    predictor = Predictor(runner, key)
    options = with_saved_codes(reading.options(), saved_position(state))
    source = Source(files, options, key, column_names(runner))
    try:
        with table_writer(predictions_out, predictor.schema) as write:
            for table in predictor.answers(source, strict):
                write(table)
    finally:  # a live pipe is ended by Ctrl-C, and its answers are out by then
        predictor.extrapolations.warn()
