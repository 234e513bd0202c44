"""One module of benchmarks for each family of methods."""
