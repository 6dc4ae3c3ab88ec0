# The Bloomy ABS: 8 cells over SCPI. Its link is `{driver: {host: ..., port: 5025}}`.
# The commands are those of the maker's C++ driver (BloomyControls/abs-scpi-driver). Checked against
# a mock server only: it has not met hardware, and the virtual bench does not speak it.
driver: bloomy_abs.py:BloomyAbs
setpoints:
  cell_voltage_v: {count: 8}
signals:
  cell_voltage_v: {count: 8}
steps:
  start:
    - write: "OUTP 1,(@1:8)"
  shutdown:
    - write: "OUTP 0,(@1:8)"
