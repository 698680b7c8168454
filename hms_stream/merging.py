"""The public `merge`, for both kinds of model."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

from hms_stream.core.merge.engines import by_position, merge_engines, refuse_differences
from hms_stream.core.operator import HMSOperator
from hms_stream.errors import HMSError
from hms_stream.named.merge import merge_models

if TYPE_CHECKING:
    from hms_stream.learners.regressor import HMSRegressor

Model = TypeVar("Model", HMSOperator, "HMSRegressor")


def merge(parts: Iterable[Model]) -> Model:
    """Combine models that saw different parts of one process: partitions, files or workers.

    The result is a new model that can go on learning. Its estimate weighs each part by its
    information, and its sample is an even draw over all that the parts accepted. Indices count
    through the parts in the order given. Parts that plainly disagree draw a warning.

    Parameters
    ----------
    parts
        Operators, whose features are matched by position, or regressors, whose features are
        matched by name. They must agree on `n_sub`, `tau` and `loss_floor`. The other options
        come from the part that has learned most. The parts stay as they are.

    Examples
    --------
    >>> import numpy as np
    >>> from hms_stream import HMSOperator, merge
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(20_000, 2))
    >>> y = X @ [2.0, -3.0] + rng.standard_t(2, size=20_000)
    >>> small, large = HMSOperator(seed=0), HMSOperator(seed=1)
    >>> _ = small.update_many(X[:500], y[:500]), large.update_many(X[500:], y[500:])
    >>> whole = merge([small, large])
    >>> whole.coef_.round(1), whole.stats().records
    (array([ 2., -3.]), 20000)
    """
    if not isinstance(parts, Iterable):
        raise HMSError(f"merge takes a list, as in merge([a, b]), not one {type(parts).__name__}")
    models: list[Any] = list(parts)
    if not models:
        raise HMSError("There is nothing to merge. Give one part or more.")
    labels = [f"part {k}" for k in range(len(models))]
    kinds = [(label, kind_of(model, label)) for label, model in zip(labels, models, strict=True)]
    refuse_differences("kind", kinds, "Merge only operators, or only regressors.")
    if isinstance(models[0], HMSOperator):
        engines = [operator._engine for operator in models]
        merged: Any = merge_engines(engines, labels, by_position(engines, labels))
    else:
        merged = merge_models([regressor._named for regressor in models], labels)
    return type(models[0])._around(merged)


def kind_of(model: object, label: str) -> str:
    if isinstance(model, HMSOperator):
        return "HMSOperator"
    from hms_stream.learners.regressor import HMSRegressor  # River loads only if it is needed

    if isinstance(model, HMSRegressor):
        return "HMSRegressor"
    raise HMSError(
        f"Cannot merge {label} (kind: {type(model).__name__}). "
        "Give HMSOperators or HMSRegressors; load a saved one first."
    )
