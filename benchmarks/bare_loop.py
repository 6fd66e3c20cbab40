"""The least that a daemon could do: read a port and publish. See daemon.py.

Arguments: port, broker port, messages a line, bytes a message, and the pause between reads.
"""

import sys
import time

import serial
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion


def main() -> None:
    port = serial.Serial(sys.argv[1], 115200)
    messages_a_line, payload = float(sys.argv[3]), bytes(int(sys.argv[4]))
    pause_s = float(sys.argv[5])
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", int(sys.argv[2]))
    client.loop_start()
    owed = 0.0
    while True:
        owed += messages_a_line * port.read(port.in_waiting or 1).count(b"\n")
        while owed >= 1:
            client.publish("bare", payload, qos=1)
            owed -= 1
        if pause_s:
            time.sleep(pause_s)


if __name__ == "__main__":
    main()
