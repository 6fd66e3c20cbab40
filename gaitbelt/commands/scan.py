"""`gaitbelt scan`: finds sensors, and prints the line that runs each."""

import argparse
import asyncio
import shlex
from concurrent.futures import ThreadPoolExecutor

from firmware_bridge.ble import radio
from firmware_bridge.wired.survey import Finding, likely_ports, probe

SCAN_S = 6.0  # about as long as trying every baud takes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "ports", nargs="*", metavar="PORT", help="serial ports to try (default: all likely ones)"
    )


def run(args: argparse.Namespace) -> int:
    ports = list(dict.fromkeys(args.ports)) or likely_ports()
    print(f"Listening for {SCAN_S:.0f} seconds...", flush=True)
    notes: list[str] = []
    with ThreadPoolExecutor(max_workers=16) as pool:
        probes = pool.map(probe, ports)
        try:
            sightings = asyncio.run(radio.survey(SCAN_S))
        except Exception as error:  # a computer without Bluetooth may still have a wired sensor
            sightings = []
            notes.append(f"No Bluetooth scan: {radio.explain(error)}.")
        findings = list(probes)

    lines = [_wired(finding) for finding in findings if finding.sensor]
    lines += [_wireless(sighting) for sighting in sightings if sighting.sensor]
    if not lines:
        notes.append(
            "No sensor found. Plug it in or switch it on, close any phone app that uses it, and "
            "scan again. A Polar H10 is awake only while its strap is on the skin."
        )
    lines += [
        f"{_title('Heart-rate strap', sighting)}\n  add to that line: "
        f"--heart-rate {sighting.address}"
        for sighting in sightings
        if sighting.has_heart_rate
    ]
    notes[:0] = [f"Skipped: {finding.detail}." for finding in findings if not finding.sensor]
    for paragraph in [*lines, "\n".join(notes)] if notes else lines:
        print(f"\n{paragraph}")
    return 0


def _run_line(source: str) -> str:
    return f"  gaitbelt run --source {shlex.quote(source)}"


def _wired(finding: Finding) -> str:
    title = f"{_capital(finding.sensor)} on a serial port, {finding.detail}"
    return f"{title}\n{_run_line(f'serial:{finding.path}')}"


def _wireless(sighting: radio.Sighting) -> str:
    return f"{_title(sighting.sensor, sighting)}\n{_run_line(f'ble:{sighting.address}')}"


def _title(kind: str | None, sighting: radio.Sighting) -> str:
    name = f' "{sighting.name}"' if sighting.name else ""
    signal = "connected already" if sighting.rssi_dbm is None else f"{sighting.rssi_dbm} dBm"
    return f"{_capital(kind)}{name} on Bluetooth, {signal}"


def _capital(label: str | None) -> str:
    return label[0].upper() + label[1:] if label else ""
