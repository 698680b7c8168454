"""Robust online regression for sensor feeds."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hms_stream.batch.fit import fit_batch
    from hms_stream.core.operator import HMSOperator
    from hms_stream.learners.detector import HMSAnomalyDetector
    from hms_stream.learners.regressor import HMSRegressor
    from hms_stream.merging import merge

__version__ = "0.1.0"  # the build reads it from here
__all__ = ["HMSAnomalyDetector", "HMSOperator", "HMSRegressor", "fit_batch", "merge"]

# Loaded on first use, so that importing the package costs neither numba nor River.
_HOMES = {
    "HMSAnomalyDetector": "learners.detector",
    "HMSOperator": "core.operator",
    "HMSRegressor": "learners.regressor",
    "fit_batch": "batch.fit",
    "merge": "merging",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
