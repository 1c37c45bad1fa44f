"""The schema of the first release."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "accounts",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("folded_name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_accounts")),
        sa.UniqueConstraint("folded_name", name=op.f("uq_accounts_folded_name")),
        sqlite_autoincrement=True,
    )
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
        "login_attempts",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name_digest", sa.Text(), nullable=False),
        sa.Column("client_digest", sa.Text(), nullable=False),
        sa.Column("at_s", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_login_attempts")),
    )
    op.create_table(
        "logins",
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("username", name=op.f("pk_logins")),
    )
    op.create_table(
        "screenings",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("tz", sa.Text(), nullable=False),
        sa.Column("timetable", sa.Text(), nullable=False),
        sa.Column("is_live", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_screenings")),
        sqlite_autoincrement=True,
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
        "access_log",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("at_s", sa.BigInteger(), nullable=False),
        sa.Column("who", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("what", sa.Text(), nullable=False),
        sa.Column("wearer_id", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_access_log_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_access_log")),
        sqlite_autoincrement=True,
    )
    op.create_index(
        op.f("ix_access_log_wearer_id_at_s"), "access_log", ["wearer_id", "at_s"], unique=False
    )
    op.create_table(
        "answers",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("at_s", sa.BigInteger(), nullable=False),
        sa.Column("verdict", sa.Text(), nullable=False),
        sa.Column("activity", sa.Text(), nullable=True),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("answered_s", sa.BigInteger(), nullable=False),
        sa.Column("first_s", sa.BigInteger(), nullable=False),
        sa.Column("last_s", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_answers_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", "at_s", name=op.f("pk_answers")),
    )
    op.create_table(
        "checkpoints",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("frame_id", sa.BigInteger(), nullable=False),
        sa.Column("is_flushed", sa.Boolean(), nullable=False),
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
        "corrected_days",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("worn_minutes", sa.Integer(), nullable=False),
        sa.Column("quiet_minutes", sa.Integer(), nullable=False),
        sa.Column("risk", sa.Double(), nullable=True),
        sa.Column("valid", sa.Boolean(), nullable=False),
        sa.Column("model", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["wearer_id"],
            ["wearers.id"],
            name=op.f("fk_corrected_days_wearer_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("wearer_id", "date", name=op.f("pk_corrected_days")),
    )
    op.create_table(
        "corrected_minutes",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("context", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"],
            ["wearers.id"],
            name=op.f("fk_corrected_minutes_wearer_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("wearer_id", "start_s", name=op.f("pk_corrected_minutes")),
    )
    op.create_index(
        op.f("ix_corrected_minutes_wearer_id_date"),
        "corrected_minutes",
        ["wearer_id", "date"],
        unique=False,
    )
    op.create_table(
        "corrected_slots",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("context", sa.Text(), nullable=False),
        sa.Column("quiet_minutes", sa.Integer(), nullable=False),
        sa.Column("risk", sa.Double(), nullable=True),
        sa.Column("model", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["wearer_id"],
            ["wearers.id"],
            name=op.f("fk_corrected_slots_wearer_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("wearer_id", "start_s", name=op.f("pk_corrected_slots")),
    )
    op.create_index(
        op.f("ix_corrected_slots_wearer_id_date"),
        "corrected_slots",
        ["wearer_id", "date"],
        unique=False,
    )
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
        "diary_days",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("day_type", sa.Text(), nullable=True),
        sa.Column("medicated", sa.Boolean(), nullable=True),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_diary_days_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", "date", name=op.f("pk_diary_days")),
    )
    op.create_table(
        "diary_slots",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("utc_offset", sa.Integer(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("activity", sa.Text(), nullable=True),
        sa.Column("place", sa.Text(), nullable=True),
        sa.Column("medicated", sa.Boolean(), nullable=True),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_diary_slots_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", "start_s", name=op.f("pk_diary_slots")),
    )
    op.create_index(
        op.f("ix_diary_slots_wearer_id_date"), "diary_slots", ["wearer_id", "date"], unique=False
    )
    op.create_table(
        "doses",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("at_s", sa.BigInteger(), nullable=False),
        sa.Column("medicine", sa.Text(), nullable=False),
        sa.Column("amount", sa.Text(), nullable=False),
        sa.Column("utc_offset", sa.Integer(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_doses_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", "at_s", "medicine", name=op.f("pk_doses")),
    )
    op.create_table(
        "fragments",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("utc_offset", sa.Integer(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("minutes", sa.Integer(), nullable=False),
        sa.Column("score", sa.Double(), nullable=True),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("occlusion", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_fragments_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", "start_s", name=op.f("pk_fragments")),
    )
    op.create_index(
        op.f("ix_fragments_wearer_id_date"), "fragments", ["wearer_id", "date"], unique=False
    )
    op.create_table(
        "frames",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("first_ns", sa.BigInteger(), nullable=False),
        sa.Column("last_ns", sa.BigInteger(), nullable=False),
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
        "grants",
        sa.Column("account_id", sa.Integer(), nullable=False),
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["account_id"], ["accounts.id"], name=op.f("fk_grants_account_id"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_grants_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("account_id", "wearer_id", name=op.f("pk_grants")),
    )
    op.create_table(
        "imports",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("first_ns", sa.BigInteger(), nullable=False),
        sa.Column("imported_s", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_imports_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", "sha256", name=op.f("pk_imports")),
    )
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
        "pupil_tallies",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("bins", sa.LargeBinary(), nullable=False),
        sa.Column("frame_id", sa.BigInteger(), nullable=False),
        sa.Column("notes", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"],
            ["wearers.id"],
            name=op.f("fk_pupil_tallies_wearer_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("wearer_id", name=op.f("pk_pupil_tallies")),
    )
    op.create_table(
        "pupils",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("screening_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("pseudonym", sa.Text(), nullable=False),
        sa.Column("class_name", sa.Text(), nullable=False),
        sa.Column("sex", sa.Text(), nullable=True),
        sa.Column("grade", sa.Double(), nullable=True),
        sa.Column("absent", sa.Boolean(), nullable=False),
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("files", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["screening_id"],
            ["screenings.id"],
            name=op.f("fk_pupils_screening_id"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_pupils_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", name=op.f("pk_pupils")),
    )
    op.create_index(op.f("ix_pupils_screening_id"), "pupils", ["screening_id"], unique=False)
    op.create_table(
        "push_channels",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("secret_url", sa.Text(), nullable=False),
        sa.Column("access_token", sa.Text(), nullable=False),
        sa.Column("secret_reply_topic", sa.Text(), nullable=False),
        sa.Column("link_base", sa.Text(), nullable=False),
        sa.Column("shows_name", sa.Boolean(), nullable=False),
        sa.Column("shows_score", sa.Boolean(), nullable=False),
        sa.Column("created_s", sa.BigInteger(), nullable=False),
        sa.Column("sent_s", sa.BigInteger(), nullable=True),
        sa.Column("problem", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["wearer_id"],
            ["wearers.id"],
            name=op.f("fk_push_channels_wearer_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_push_channels")),
        sqlite_autoincrement=True,
    )
    op.create_index(
        op.f("ix_push_channels_wearer_id"), "push_channels", ["wearer_id"], unique=False
    )
    op.create_table(
        "screening_staff",
        sa.Column("screening_id", sa.Integer(), nullable=False),
        sa.Column("account_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["account_id"],
            ["accounts.id"],
            name=op.f("fk_screening_staff_account_id"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["screening_id"],
            ["screenings.id"],
            name=op.f("fk_screening_staff_screening_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("screening_id", "account_id", name=op.f("pk_screening_staff")),
    )
    op.create_table(
        "slot_features",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("window_count", sa.Integer(), nullable=False),
        sa.Column("means", sa.LargeBinary(), nullable=False),
        sa.Column("quiet_means", sa.LargeBinary(), nullable=True),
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
        "snoozes",
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("until_s", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["wearer_id"], ["wearers.id"], name=op.f("fk_snoozes_wearer_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("wearer_id", name=op.f("pk_snoozes")),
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
        "tokens",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("account_id", sa.Integer(), nullable=True),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("created_s", sa.BigInteger(), nullable=False),
        sa.Column("used_s", sa.BigInteger(), nullable=True),
        sa.Column("expires_s", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["account_id"], ["accounts.id"], name=op.f("fk_tokens_account_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tokens")),
        sa.UniqueConstraint("digest", name=op.f("uq_tokens_digest")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "answer_links",
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.Column("channel_id", sa.Integer(), nullable=False),
        sa.Column("wearer_id", sa.Integer(), nullable=False),
        sa.Column("at_s", sa.BigInteger(), nullable=False),
        sa.Column("expires_s", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["channel_id"],
            ["push_channels.id"],
            name=op.f("fk_answer_links_channel_id"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["wearer_id"],
            ["wearers.id"],
            name=op.f("fk_answer_links_wearer_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("token_hash", name=op.f("pk_answer_links")),
    )
    op.create_index(
        op.f("ix_answer_links_wearer_id_at_s"), "answer_links", ["wearer_id", "at_s"], unique=False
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
        "bluetooth_links",
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("problem", sa.Text(), nullable=True),
        sa.Column("changed_s", sa.BigInteger(), nullable=True),
        sa.Column("battery_percent", sa.Integer(), nullable=True),
        sa.Column("clock", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["device"], ["devices.name"], name=op.f("fk_bluetooth_links_device"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("device", name=op.f("pk_bluetooth_links")),
        sa.UniqueConstraint("address", name=op.f("uq_bluetooth_links_address")),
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
        "pushes",
        sa.Column("channel_id", sa.Integer(), nullable=False),
        sa.Column("at_s", sa.BigInteger(), nullable=False),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("due_s", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(
            ["channel_id"],
            ["push_channels.id"],
            name=op.f("fk_pushes_channel_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("channel_id", "at_s", name=op.f("pk_pushes")),
    )
    op.create_table(
        "streams",
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("boot", sa.Text(), nullable=False),
        sa.Column("next_seq", sa.BigInteger(), nullable=False),
        sa.Column("newest_ns", sa.BigInteger(), nullable=False),
        sa.Column("missing", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["device"], ["devices.name"], name=op.f("fk_streams_device"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("device", "boot", name=op.f("pk_streams")),
    )
