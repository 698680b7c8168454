"""The one place where names are mapped to the operator's columns."""
