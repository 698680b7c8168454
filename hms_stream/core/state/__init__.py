"""What a model remembers: how parts declare it, and how it is saved."""
