"""peplik's benchmarks, in a folder for each purpose. `python -m benchmarks` lists them."""
