"""Speed and memory, each beside a peer or a baseline. `python -m benchmarks --help` lists them."""
