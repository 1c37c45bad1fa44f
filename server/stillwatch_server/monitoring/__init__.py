"""What an operator needs of a running site: metrics, retention, and word to systemd."""
