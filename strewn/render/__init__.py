"""Results for a person or another program: text, HTML, maps and tables."""
