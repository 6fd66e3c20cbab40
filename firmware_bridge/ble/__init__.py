"""Sensors and heart-rate straps on Bluetooth Low Energy. Only this package imports bleak."""
