"""The benchmark: ``python -m benchmarks`` from the checkout."""
