"""Bluetooth devices as a source of frames. bleak is imported only once a radio is needed."""
