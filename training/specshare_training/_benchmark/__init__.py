"""What to run: the benchmark, sweeps and frontiers."""
