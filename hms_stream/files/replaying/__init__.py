"""Replay: files through the runner, with checkpoints."""
