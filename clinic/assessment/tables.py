"""The assessments' table in the clinic's database."""

from sqlalchemy import JSON, Column, Double, ForeignKey, Index, Integer, Table, Text

from clinic.history.schema import metadata

assessments = Table(
    "assessments",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("patient_id", Integer, ForeignKey("patients.id", ondelete="CASCADE"), nullable=False),
    Column("name", Text, nullable=False),
    Column("started_utc", Double, nullable=False),
    Column("finished_utc", Double),
    Column("course_m", Double, nullable=False),
    Column("speed_m_s", Double, nullable=False),  # at which it is read; the same for one patient
    Column("left_out", JSON, nullable=False),  # the starts of walks, in seconds from started_utc
    # Measured when it is finished, because the steps that they come from are not kept for good.
    Column("walks", JSON, nullable=False),
    Column("hoos", JSON),
    Index("assessments_by_patient", "patient_id"),
    sqlite_autoincrement=True,
)
