# The simulated cell emulator on CAN: up to 256 cells in steps of 0.1 mV, three to a frame.
dbc: virtual-cells.dbc
setpoints:
  cell_voltage_v: {signal: "SetCells.Voltage_{n}", index: SetCells.Group, count: 256}
signals:
  cell_voltage_v: {signal: "Cells.Voltage_{n}", index: Cells.Group, count: 256}
steps:
  start:
    - write: {Control.Output: 1}
  shutdown:
    - write: {Control.Output: 0}
