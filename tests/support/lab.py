"""Made-up lab files with known answers, and a way to run the command line in this process."""

import json

import numpy as np
import pytest

from gaitbelt.cli import main

STRIDE_S, STRIDE_M = 1.1, 1.4
LIMP_MM = {
    "ap": {1: (7, -4), 2: (3, -10)},
    "ml": {1: (6, 31), 2: (2, -1)},
    "v": {1: (-5, 6), 2: (14, 3)},
}
EVEN_MM = {"ap": {2: (0, -12)}, "ml": {1: (0, 20)}, "v": {2: (20, 0)}}


class CommandLine:
    def __init__(self, capsys):
        self._capsys = capsys

    def _run(self, words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *self._capsys.readouterr()

    def text(self, *words):
        """The output, with each run of white space as one space."""
        status, out, err = self._run(words)
        assert (status, err) == (0, ""), err
        return " ".join(out.split())

    def json(self, *words):
        status, out, err = self._run([*words, "--json"])
        assert (status, err) == (0, ""), err
        return [json.loads(line, parse_constant=pytest.fail) for line in out.splitlines()]

    def refusal(self, *words):
        status, out, err = self._run(words)
        assert (status, out, err.count("\n")) == (2, "", 1), err
        return err


@pytest.fixture
def cli(capsys):
    return CommandLine(capsys)


def numbers_in(fields, prefix=""):
    """Nested fields as one level, for pytest.approx."""
    flat = {}
    for key, value in fields.items():
        nested = isinstance(value, dict)
        flat |= numbers_in(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat


def sacrum_path(harmonics_mm=LIMP_MM, strides=6.0, rate_hz=100, phase=0.0, travels=True):
    """Times, and the path of someone who walks along x with z up."""
    t = np.arange(round(strides * STRIDE_S * rate_hz) + 1) / rate_hz
    angle = 2 * np.pi * (t / STRIDE_S + phase)
    loop = [
        sum(c * np.cos(int(k) * angle) + s * np.sin(int(k) * angle) for k, (c, s) in own.items())
        for own in (harmonics_mm[axis] for axis in ("ap", "ml", "v"))
    ]
    steady = np.outer(t * travels, (STRIDE_M / STRIDE_S, 0, 0)) + np.array([0, 0, 1.0])
    return t, np.transpose(loop) / 1000 + steady


def turned(path, degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return path @ np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])


def write_csv(file, header, *columns):
    np.savetxt(file, np.column_stack(columns), "%.8g", ",", header=header, comments="")
    return file


def write_markers(file, t, **markers):
    header = ",".join(["time_s", *(f"{name}_{axis}" for name in markers for axis in "xyz")])
    return write_csv(file, header, t, *markers.values())


def foot_forces(mass_kg=70.0, stance_s=(0.7, 0.7), sizes=(1.0,) * 4, rate_hz=500):
    """Times, and each foot's force forward, to the left and up. One stride for each size."""
    t = np.arange(round((len(sizes) + 1) * STRIDE_S * rate_hz)) / rate_hz
    feet = np.zeros((2, len(t), 3))
    for foot, inward in enumerate((-1, 1)):
        for stride, size in enumerate(sizes):
            u = np.pi * np.clip((t - 0.1 - (stride + foot / 2) * STRIDE_S) / stance_s[foot], 0, 1)
            shape = (
                -0.2 * np.sin(2 * u),
                0.05 * inward * np.sin(u),
                1.15 * np.sin(u) + 0.38 * np.sin(3 * u),
            )
            feet[foot] += size * mass_kg * 9.81 * np.transpose(shape)
    return t, *feet


def write_forces(file, *args, **options):
    header = "time_s,left_ap,left_ml,left_v,right_ap,right_ml,right_v"
    return write_csv(file, header, *foot_forces(*args, **options))
