"""Speed and memory, as ratios of things measured side by side. Run `python -m benchmarks`."""
