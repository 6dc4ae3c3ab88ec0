"""A BMS's firmware on a PC: the protocol, its adapters, and the shipped makes.

The firmware's own process imports this package at each power-on, so it imports nothing.
"""
