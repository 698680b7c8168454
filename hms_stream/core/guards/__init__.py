"""Defences against what sensors do: break, stick, drift and change their regime."""
