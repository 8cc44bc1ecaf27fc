"""The HTML report: one file, made from the store alone."""
