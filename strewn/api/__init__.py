"""The public calls. Here, and nowhere further in, results become the released JSON."""
