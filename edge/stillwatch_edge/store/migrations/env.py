"""Alembic's entry point. `Store` passes in the transaction that the migrations run in."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
