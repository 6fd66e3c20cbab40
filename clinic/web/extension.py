"""How another package adds pages to the dashboard."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fastapi import APIRouter
from sqlalchemy import Connection

from clinic.history.patients import Patient
from clinic.report.blocks import Section


@dataclass(frozen=True)
class Extension:
    router: APIRouter
    templates: Path
    static: Path | None = None  # served at /static/<the name of the folder above it>/
    patient_tabs: Sequence[tuple[str, str]] = ()  # label, and the path after the patient's
    site_tabs: Sequence[tuple[str, str]] = ()  # label and path
    report_sections: Callable[[Connection, Patient], Sequence[Section]] | None = None
