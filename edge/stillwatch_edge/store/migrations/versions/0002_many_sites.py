"""A gateway's outbox, and a hub's sites."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_NEW_UID = "INSERT INTO uplink_wearers (uid, wearer_id) SELECT lower(hex(randomblob(12)))"


def upgrade() -> None:
    _gateway_tables()
    _site_tables()
    _record_tables()
    if op.get_bind().dialect.name == "sqlite":
        op.execute(f"{_NEW_UID}, id FROM wearers")
        op.execute(
            f"CREATE TRIGGER wearer_uid AFTER INSERT ON wearers BEGIN {_NEW_UID}, NEW.id; END"
        )


def _gateway_tables() -> None:
    op.create_table(
        "uplink_wearers",
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("wearer_id", sa.Integer()),
        sa.Column("hub", sa.Text()),
        sa.Column("is_erasure_sent", sa.Boolean()),
        _refers("uplink_wearers", "wearer_id", "wearers.id", "SET NULL"),
        sa.PrimaryKeyConstraint("uid", name="pk_uplink_wearers"),
        sa.UniqueConstraint("wearer_id", name="uq_uplink_wearers_wearer_id"),
    )
    op.create_table(
        "outbox",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("bucket", sa.BigInteger(), nullable=False),
        sa.Column("first_key", sa.BigInteger(), nullable=False),
        sa.Column("last_key", sa.BigInteger(), nullable=False),
        sa.Column("noted_s", sa.BigInteger(), nullable=False),
        sa.Column("stamp", sa.BigInteger(), nullable=False),
        _refers("outbox", "wearer_id", "wearers.id", "CASCADE"),
        sa.PrimaryKeyConstraint("wearer_id", "kind", "bucket", name="pk_outbox"),
        sqlite_with_rowid=False,
    )


def _site_tables() -> None:
    op.create_table(
        "sites",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("login_key", sa.Text()),
        sa.Column("heard_s", sa.BigInteger()),
        sa.Column("refused", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_sites"),
        sa.UniqueConstraint("name", name="uq_sites_name"),
    )
    op.create_table(
        "site_grants",
        sa.Column("account_id", sa.Integer(), nullable=False),
        sa.Column("site_id", sa.Integer(), nullable=False),
        _refers("site_grants", "account_id", "accounts.id", "CASCADE"),
        _refers("site_grants", "site_id", "sites.id", "CASCADE"),
        sa.PrimaryKeyConstraint("account_id", "site_id", name="pk_site_grants"),
    )
    op.create_table(
        "site_wearers",
        sa.Column("site_id", sa.Integer(), nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("wearer_id", sa.Integer()),
        _refers("site_wearers", "site_id", "sites.id", "CASCADE"),
        _refers("site_wearers", "wearer_id", "wearers.id", "SET NULL"),
        sa.PrimaryKeyConstraint("site_id", "uid", name="pk_site_wearers"),
        sa.UniqueConstraint("wearer_id", name="uq_site_wearers_wearer_id"),
    )
    op.create_table(
        "site_cards",
        sa.Column("site_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("card", sa.Text(), nullable=False),
        _refers("site_cards", "site_id", "sites.id", "CASCADE"),
        sa.PrimaryKeyConstraint("site_id", "name", name="pk_site_cards"),
    )


def _record_tables() -> None:
    op.create_table(
        "record_versions",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("key", sa.BigInteger(), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        _refers("record_versions", "wearer_id", "wearers.id", "CASCADE"),
        sa.PrimaryKeyConstraint("wearer_id", "kind", "key", name="pk_record_versions"),
    )
    op.create_table(
        "refused_messages",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("site_id", sa.Integer(), nullable=False),
        sa.Column("received_s", sa.BigInteger(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("payload", sa.LargeBinary()),
        _refers("refused_messages", "site_id", "sites.id", "CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_refused_messages"),
    )
    op.create_index("ix_refused_messages_site_id", "refused_messages", ["site_id"])


def _refers(table: str, column: str, target: str, on_delete: str) -> sa.ForeignKeyConstraint:
    name = f"fk_{table}_{column}"
    return sa.ForeignKeyConstraint([column], [target], name=name, ondelete=on_delete)
