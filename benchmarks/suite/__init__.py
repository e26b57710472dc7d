"""What the scripts in `benchmarks/` run."""
