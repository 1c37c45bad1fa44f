"""The schema of the first release."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "facts",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_facts")),
    )
    op.create_table(
        "incidents",
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("device", "reason", name=op.f("pk_incidents")),
    )
    op.create_table(
        "logins",
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("username", name=op.f("pk_logins")),
    )
    op.create_table(
        "wearers",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("tz", sa.Text(), nullable=False),
        sa.Column("group_name", sa.Text(), nullable=True),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("prompted", sa.Boolean(), nullable=False),
        sa.Column("threshold_raise", sa.Double(), nullable=False),
        sa.Column("withdrawn_s", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_wearers")),
        sa.UniqueConstraint("name", name=op.f("uq_wearers_name")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "checkpoints",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("frame_id", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_checkpoints_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", name=op.f("pk_checkpoints")),
    )
    op.create_table(
        "consents",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("given_s", sa.BigInteger(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_consents_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_consents")),
    )
    op.create_index(op.f("ix_consents_wearer_id"), "consents", ["wearer_id"], unique=False)
    op.create_table(
        "days",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("worn_minutes", sa.Integer(), nullable=False),
        sa.Column("quiet_minutes", sa.Integer(), nullable=False),
        sa.Column("risk", sa.Double(), nullable=True),
        sa.Column("valid", sa.Boolean(), nullable=False),
        sa.Column("model", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_days_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", "date", name=op.f("pk_days")),
    )
    op.create_table(
        "devices",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("heard_s", sa.BigInteger(), nullable=True),
        sa.Column("rate_hz", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["username"], ["logins.username"], name=op.f("fk_devices_username")
        ),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_devices")),
    )
    op.create_table(
        "frames",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("first_ns", sa.BigInteger(), nullable=False),
        sa.Column("received_s", sa.BigInteger(), nullable=False),
        sa.Column("live", sa.Boolean(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_frames_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_frames")),
    )
    op.create_index(op.f("ix_frames_received_s"), "frames", ["received_s"], unique=False)
    op.create_index(
        op.f("ix_frames_wearer_id_first_ns"), "frames", ["wearer_id", "first_ns"], unique=False
    )
    op.create_index(op.f("ix_frames_wearer_id_id"), "frames", ["wearer_id", "id"], unique=False)
    op.create_table(
        "minutes",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("utc_offset", sa.Integer(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("coverage", sa.Double(), nullable=False),
        sa.Column("context", sa.Text(), nullable=False),
        sa.Column("p_quiet", sa.Double(), nullable=True),
        sa.Column("risk_if_quiet", sa.Double(), nullable=True),
        sa.Column("model", sa.Text(), nullable=True),
        sa.Column("drivers", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_minutes_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", "start_s", name=op.f("pk_minutes")),
    )
    op.create_index(
        op.f("ix_minutes_wearer_id_date"), "minutes", ["wearer_id", "date"], unique=False
    )
    op.create_table(
        "prompts",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("at_s", sa.BigInteger(), nullable=False),
        sa.Column("utc_offset", sa.Integer(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("risk", sa.Double(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("model", sa.Text(), nullable=True),
        sa.Column("rings", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_prompts_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", "at_s", name=op.f("pk_prompts")),
    )
    op.create_table(
        "slot_features",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("window_count", sa.Integer(), nullable=False),
        sa.Column("means", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"],
            ["wearers.id"],
            name=op.f("fk_slot_features_wearer_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("wearer_id", "start_s", name=op.f("pk_slot_features")),
    )
    op.create_table(
        "slots",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("utc_offset", sa.Integer(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("context", sa.Text(), nullable=False),
        sa.Column("quiet_minutes", sa.Integer(), nullable=False),
        sa.Column("risk", sa.Double(), nullable=True),
        sa.Column("model", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_slots_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", "start_s", name=op.f("pk_slots")),
    )
    op.create_table(
        "stale_spans",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("first_ns", sa.BigInteger(), nullable=False),
        sa.Column("last_ns", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_stale_spans_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", "first_ns", name=op.f("pk_stale_spans")),
    )
    op.create_table(
        "assignments",
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("from_ns", sa.BigInteger(), nullable=False),
        sa.Column("wearer_id", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(
            ["device"], ["devices.name"], name=op.f("fk_assignments_device"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["wearer_id"],
            ["wearers.id"],
            name=op.f("fk_assignments_wearer_id"),
            ondelete="SET NULL",
        ),
        sa.PrimaryKeyConstraint("device", "from_ns", name=op.f("pk_assignments")),
    )
    op.create_table(
        "held_frames",
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("boot", sa.Text(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["device"], ["devices.name"], name=op.f("fk_held_frames_device"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_held_frames_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("device", "boot", "seq", name=op.f("pk_held_frames")),
    )
    op.create_table(
        "streams",
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("boot", sa.Text(), nullable=False),
        sa.Column("next_seq", sa.BigInteger(), nullable=False),
        sa.Column("missing", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["device"], ["devices.name"], name=op.f("fk_streams_device"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("device", "boot", name=op.f("pk_streams")),
    )
