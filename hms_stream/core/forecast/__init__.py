"""The best guess for the next record. It reads the core and never steers it."""
