"""Every sensor that gaitbelt knows. A new one is a file in this folder and a line here."""

from firmware_bridge.protocols import text, witmotion_serial
from firmware_bridge.protocols.base import SerialSensor

SERIAL_SENSORS = {
    "text": SerialSensor("text sensor", text.TextDecoder),
    "witmotion": SerialSensor(
        "WitMotion", witmotion_serial.WitMotionSerialDecoder, witmotion_serial.speed_up
    ),
}
