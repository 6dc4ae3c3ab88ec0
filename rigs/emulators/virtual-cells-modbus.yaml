# The simulated cell emulator on Modbus: up to 256 cells in steps of 0.1 mV.
unit: 2
setpoints:
  cell_voltage_v: {register: 1000, count: 256, scale: 0.0001}
  # A relay in each cell's wire.
  wire_fault: {register: 2000, count: 256, whole: 0, open_wire: 1, short: 2}
signals:
  cell_voltage_v: {register: 1000, table: input, count: 256, scale: 0.0001}
steps:
  start:
    - write: {register: 0, value: 1}
  shutdown:
    - write: {register: 0, value: 0}
