"""Arguments and output that the commands `lab` and `assess` share."""

import argparse
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from clinic.report.blocks import Section
from clinic.report.text import render_text


def between(low: float, high: float, unit: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if low <= (value := float(text)) <= high:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number from {low:g} to {high:g} {unit}"
        )

    return parse


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, one object a line")


def add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", type=Path, metavar="PAGE", help="also write an HTML page with plots"
    )


def add_heights(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--height", type=between(0.8, 2.5, "m"), metavar="M", help="the body's height"
    )
    parser.add_argument(
        "--sensor-height",
        type=between(0.4, 1.6, "m"),
        metavar="M",
        help="the sacrum's height when standing (default: 0.59 of the body's)",
    )


def add_affected(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--affected", choices=("left", "right"), help="for the footfall indices")


def print_result(as_json: bool, objects: Iterable[Any], sections: Sequence[Section]) -> None:
    if as_json:
        for each in objects:
            print(json.dumps(each, allow_nan=False))
    else:
        print(render_text(sections))
