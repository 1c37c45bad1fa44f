"""Takes many sites' records from a NATS JetStream cluster into PostgreSQL."""
