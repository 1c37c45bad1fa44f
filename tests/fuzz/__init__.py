"""Whatever a decoder or reader is given, it gives sound data or our own error, within caps.

For a longer run, or other inputs: `FUZZ_ROUNDS=500 FUZZ_SEED=1 ./run test tests/fuzz`.
"""
