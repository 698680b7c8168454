"""Compiles the core once, so that the tests' workers do not each do it."""

from hms_stream import HMSOperator
from tests.core.streams import eventful

if __name__ == "__main__":
    X, y, w = eventful()
    operator = HMSOperator(seed=0)
    operator.update_many(X, y, w)
    operator.update(X[0], y[0])
    operator.forecast(X), operator.expected(X)
