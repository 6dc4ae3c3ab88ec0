# The simulated temperature emulator on Modbus, in degrees Celsius as floats.
unit: 4
setpoints:
  temperature_c: {register: 10, type: f32}
signals:
  temperature_c: {register: 20, type: f32}
steps:
  start:
    - write: {register: 0, value: 1}
  shutdown:
    - write: {register: 0, value: 0}
