# The simulated current source on Modbus, in steps of 1 mA. It counts charge as positive.
unit: 3
setpoints:
  current_a: {register: 10, type: s32, scale: -0.001}
signals:
  current_a: {register: 20, type: s32, scale: -0.001}
steps:
  start:
    - write: {register: 0, value: 1}
  shutdown:
    - write: {register: 0, value: 0}
