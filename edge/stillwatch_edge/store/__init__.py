"""The store: one schema, reached through SQLAlchemy Core. Functions take a connection."""
