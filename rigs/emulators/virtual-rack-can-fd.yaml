# The simulated rack emulator on CAN FD: up to 256 cells in steps of 0.1 mV, 31 to a frame.
dbc: virtual-rack.dbc
setpoints:
  cell_voltage_v: {signal: "SetCells.Voltage_{n}", index: SetCells.Group, count: 256}
signals:
  cell_voltage_v: {signal: "Cells.Voltage_{n}", index: Cells.Group, count: 256}
steps:
  start:
    - write: {Control.Output: 1}
  shutdown:
    - write: {Control.Output: 0}
