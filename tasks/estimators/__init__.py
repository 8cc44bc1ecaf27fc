"""One statistic a file, each with its uncertainty and its warnings."""
