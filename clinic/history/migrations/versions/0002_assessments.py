"""Six-walk assessments."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    patient = sa.ForeignKey("patients.id", ondelete="CASCADE")
    op.create_table(
        "assessments",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("patient_id", sa.Integer, patient, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("started_utc", sa.Double, nullable=False),
        sa.Column("finished_utc", sa.Double),
        sa.Column("course_m", sa.Double, nullable=False),
        sa.Column("speed_m_s", sa.Double, nullable=False),
        sa.Column("left_out", sa.JSON, nullable=False),
        sa.Column("walks", sa.JSON, nullable=False),
        sa.Column("hoos", sa.JSON),
        sqlite_autoincrement=True,
    )
    op.create_index("assessments_by_patient", "assessments", ["patient_id"])
