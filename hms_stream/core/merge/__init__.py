"""Combines operators that saw different parts of one process."""
