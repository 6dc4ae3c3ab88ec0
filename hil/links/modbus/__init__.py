"""Modbus: registers, and the link over pymodbus."""
