"""Defences against what sensors do: break, stick, rest, round, and change their regime."""
