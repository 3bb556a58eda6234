"""Speed, accuracy and soak runs. Start one with `python -m benchmarks.NAME`."""
