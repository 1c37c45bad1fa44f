"""Virtual Bluetooth devices. They are written from the protocols, and share no product code."""
