"""Results for a person to read, as passages that a terminal and a report both show."""
