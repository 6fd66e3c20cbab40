import subprocess
from pathlib import Path

import pytest

SKETCH = Path(__file__).parents[2] / "examples" / "text_sensor" / "text_sensor.ino"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")


def test_the_sketch_compiles_for_an_uno_without_a_warning(program, tmp_path):
    compiler = program("avr-g++")
    if not ARDUINO.is_dir():
        pytest.skip("needs the package arduino-core-avr")
    folders = ("cores/arduino", "variants/standard", "libraries/Wire/src")
    command = [compiler, "-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-std=gnu++11"]
    command += [f"-I{ARDUINO / folder}" for folder in folders]
    command += ["-Wall", "-include", "Arduino.h", "-x", "c++", "-c", SKETCH, "-o", tmp_path / "o"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
