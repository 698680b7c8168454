"""Repeats the experiments of arXiv 2112.06134. Run it with `python -m benchmarks.paper`."""
