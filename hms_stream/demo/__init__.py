"""A simulated sensor feed, and the River models that the demo runs beside ours."""
