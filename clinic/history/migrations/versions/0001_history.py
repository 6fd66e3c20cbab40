"""Patients, belts, their events, and accounts."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    settings = op.create_table(
        "settings",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
    )
    op.bulk_insert(settings, [{"name": "database_id", "value": secrets.token_hex(4)}])
    _people_and_belts()
    _messages()
    _accounts()


def _people_and_belts() -> None:
    op.create_table(
        "patients",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("time_zone", sa.Text, nullable=False),
        sa.Column("affected_side", sa.Text),
        sa.Column("notes", sa.Text, nullable=False),
        sa.Column("simulated", sa.Boolean, nullable=False),
        sa.Column("baseline_start_utc", sa.Double),
        sa.Column("baseline_end_utc", sa.Double),
        sa.Column("concerns", sa.JSON, nullable=False),
        sa.Column("reviewed_utc", sa.Double, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "belts",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("status", sa.JSON),
        sa.Column("heard_utc", sa.Double),
        sa.Column("stepped_utc", sa.Double),
    )
    op.create_table(
        "assignments",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("belt", sa.Text, sa.ForeignKey("belts.id"), nullable=False),
        sa.Column("patient_id", sa.Integer, sa.ForeignKey("patients.id", ondelete="SET NULL")),
        sa.Column("start_utc", sa.Double, nullable=False),
        sa.Column("end_utc", sa.Double),
        sa.Index("assignments_by_belt", "belt"),
        sa.Index("assignments_by_patient", "patient_id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "stretches",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column(
            "patient_id",
            sa.Integer,
            sa.ForeignKey("patients.id", ondelete="CASCADE"),
            nullable=False,
        ),
        sa.Column("belt", sa.Text, nullable=False),
        sa.Column("label", sa.Text, nullable=False),
        sa.Column("start_utc", sa.Double, nullable=False),
        sa.Column("end_utc", sa.Double, nullable=False),
        sa.Index("stretches_by_patient", "patient_id"),
        sa.Index("stretches_by_belt", "belt"),
        sqlite_autoincrement=True,
    )


def _messages() -> None:
    undated = sa.text("utc IS NULL")
    op.create_table(
        "events",
        sa.Column("belt", sa.Text, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("type", sa.Text, nullable=False),
        sa.Column("utc", sa.Double),
        sa.Column("received_utc", sa.Double, nullable=False),
        sa.Column("payload", sa.Text, nullable=False),
        sa.Index("events_by_time", "belt", "type", "utc"),
        sa.Index("events_undated", "belt", "id", sqlite_where=undated, postgresql_where=undated),
    )
    op.create_table(
        "bouts",
        sa.Column("belt", sa.Text, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("utc", sa.Double, nullable=False),
        sa.Column("duration_s", sa.Double, nullable=False),
        sa.Column("steps", sa.Integer, nullable=False),
        sa.Column("level", sa.Boolean, nullable=False),
        sa.Column("weight", sa.Integer, nullable=False),
        sa.Column("doubtful", sa.Boolean, nullable=False),
        sa.Column("effort_doubtful", sa.Boolean, nullable=False),
        sa.Column("distance_m", sa.Double),
        sa.Column("speed_m_s", sa.Double),
        sa.Column("cadence_spm", sa.Double),
        sa.Column("symmetry_ap", sa.Double),
        sa.Column("symmetry_ml", sa.Double),
        sa.Column("symmetry_v", sa.Double),
        sa.Column("alr", sa.Double),
        sa.Column("excursion_v_m", sa.Double),
        sa.Index("bouts_by_time", "belt", "utc"),
    )
    op.create_table(
        "wear",
        sa.Column("belt", sa.Text, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("utc", sa.Double, nullable=False),
        sa.Column("worn_s", sa.Double, nullable=False),
        sa.Index("wear_by_time", "belt", "utc"),
    )
    op.create_table(
        "set_aside",
        sa.Column("reason", sa.Text, primary_key=True),
        sa.Column("count", sa.BigInteger, nullable=False),
        sa.Column("last_utc", sa.Double, nullable=False),
        sa.Column("last_topic", sa.Text, nullable=False),
        sa.Column("last_detail", sa.Text, nullable=False),
    )


def _accounts() -> None:
    op.create_table(
        "accounts",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("password_hash", sa.Text, nullable=False),
        sa.Column("token_hash", sa.Text),
    )
    op.create_table(
        "logins",
        sa.Column("token_hash", sa.Text, primary_key=True),
        sa.Column(
            "account", sa.Text, sa.ForeignKey("accounts.name", ondelete="CASCADE"), nullable=False
        ),
        sa.Column("expires_utc", sa.Double, nullable=False),
    )
    op.create_table(
        "login_attempts",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("count", sa.Integer, nullable=False),
        sa.Column("expires_utc", sa.Double, nullable=False),
    )
