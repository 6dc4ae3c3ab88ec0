"""CAN: DBC files, frames, and the link over python-can."""
