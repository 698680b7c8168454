"""Robust online regression for sensor feeds."""
