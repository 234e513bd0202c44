"""Files in, a report out. A tool may use a paper's estimates as its defaults."""
