"""What the benchmarks share: the public runs, calling peplik, measuring and counting."""
