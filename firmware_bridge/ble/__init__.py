"""Devices on Bluetooth Low Energy, through bleak."""
