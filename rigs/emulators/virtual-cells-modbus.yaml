# The simulated cell emulator on Modbus: up to 256 cells in steps of 0.1 mV.
unit: 2
setpoints:
  cell_voltage_v: {register: 1000, count: 256, scale: 0.0001}
signals:
  cell_voltage_v: {register: 1000, table: input, count: 256, scale: 0.0001}
steps:
  start:
    - write: {register: 0, value: 1}
  shutdown:
    - write: {register: 0, value: 0}
