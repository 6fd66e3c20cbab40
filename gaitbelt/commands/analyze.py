"""`gaitbelt analyze`: the measures of the walking in recordings."""

import argparse
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from clinic.report.saving import check_destination
from dsp.errors import InputError
from gaitbelt.commands.clinical_arguments import add_heights, add_json, add_report, between

if TYPE_CHECKING:
    from gaitbelt.offline.job import Options
    from gaitbelt.offline.output import Output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="as the app or the logger saved it")
    add_json(parser)
    add_reading_arguments(parser)
    add("--stride-scale", type=float, metavar="X", help="as `gaitbelt calibrate` prints it")
    add("--bouts", type=Path, metavar="CSV", help="also write a row for each bout of walking")
    add("--strides", type=Path, metavar="CSV", help="also write a row for each stride")
    add_report(parser)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Those that `calibrate` has too."""
    add_heights(parser)
    add = parser.add_argument
    add("--axes", help="the mounting, as in up=+x,forward=+z (default: found from the walk)")
    add("--rate", type=between(15, 10_000, "Hz"), metavar="HZ", help="for a file without times")
    add("--no-gyro", action="store_true", help="use the accelerometer alone")


def reading_options(args: argparse.Namespace, stride_scale: float | None) -> "Options":
    from gaitbelt.offline.job import Options

    engine = {
        "height_m": args.height,
        "sensor_height_m": args.sensor_height,
        "axes": args.axes,
        "stride_scale": stride_scale,
    }
    given = {name: value for name, value in engine.items() if value is not None}
    return Options(given, args.rate, gyro=not args.no_gyro)


def run(args: argparse.Namespace) -> int:
    _check(args)
    from gaitbelt.offline.output import Output
    from gaitbelt.offline.rows import csv_file

    options = reading_options(args, args.stride_scale)
    failures = []
    with ExitStack() as stack:
        # Being told to stop unwinds like Ctrl-C, so that no half-written results stay behind.
        usual = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        stack.callback(signal.signal, signal.SIGTERM, usual)
        wanted = {"bout": args.bouts, "stride": args.strides}
        rows = {kind: stack.enter_context(csv_file(p, kind)) for kind, p in wanted.items() if p}
        output = Output(sys.stdout, rows, args.json)
        if len(args.files) == 1:
            notes = _analyze_one(args.files[0], options, output, args.report)
        else:
            from gaitbelt.offline.batch import analyze_many

            notes, failures = "", analyze_many(args.files, options, output)
            if len(failures) == len(args.files):
                raise _refusal(failures, len(args.files))  # before empty tables replace old ones
    if failures:
        raise _refusal(failures, len(args.files))
    sys.stdout.flush()
    if notes:
        print(notes, file=sys.stderr)
    return 0


def _check(args: argparse.Namespace) -> None:
    if args.report and len(args.files) > 1:
        raise InputError("--report is a page about one recording: give one file")
    written = [path for path in (args.bouts, args.strides, args.report) if path]
    if len({path.resolve() for path in written}) < len(written):
        raise InputError("--bouts, --strides and --report each need a file of their own")
    for path in written:
        check_destination(path, args.files)
    for path, flag in ((args.bouts, "--bouts"), (args.strides, "--strides")):
        # As in `--bouts *.csv`, where the shell puts a recording in the place of the output.
        if path and path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                if not file.read(32).removeprefix(b"\xef\xbb\xbf").startswith(b"file,start,end,"):
                    raise InputError(f"{flag} would overwrite {path}, which it did not write")


def _refusal(failures: list[str], count: int) -> InputError:
    return InputError("\n  ".join([f"{len(failures)} of {count} files were refused:", *failures]))


def _analyze_one(path: Path, options: "Options", output: "Output", report: Path | None) -> str:
    """Returns the line that says how the file was read."""
    from gaitbelt.offline.job import Job
    from gaitbelt.offline.output import write_results
    from gaitbelt.offline.progress import ProgressBar

    job = Job(path, options)
    digest = None
    if report:
        from clinic.report.digest import RecordingDigest
        from clinic.report.recording import write_recording_report

        digest = RecordingDigest(axes=job.settings.get("axes"))
    with ProgressBar(wanted=not (output.as_json and sys.stdout.isatty())) as bar:
        table = write_results(job, output, bar.update, digest)
    if report and digest:
        write_recording_report(report, digest, name=path.name, notes=job.notes)
    if table is None:
        return " ".join(job.notes)
    print(table)
    return job.notes[0]  # the table shows the warnings
