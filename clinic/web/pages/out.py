"""The page of downloads, and the printable report."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from clinic.web.context import AskedDates, CurrentPatient, Db, render, site_of

router = APIRouter()


@router.get("/patients/{patient_id}/out")
def out(request: Request, patient: CurrentPatient, dates: AskedDates) -> Response:
    return render(request, "out.html", patient=patient, tab="out", dates=dates)


@router.get("/patients/{patient_id}/report")
def report(request: Request, db: Db, patient: CurrentPatient, dates: AskedDates) -> Response:
    from clinic.web.patient_report import patient_report  # Matplotlib loads only for this

    makers = (extension.report_sections for extension in site_of(request).extensions)
    more = [section for make in makers if make for section in make(db, patient)]
    return HTMLResponse(patient_report(db, patient, dates, more))
