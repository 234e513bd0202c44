"""Studies on real public data, which are stored as findings."""
