"""A file can be read ahead: for its shape, and to be learned in the order of its time."""
