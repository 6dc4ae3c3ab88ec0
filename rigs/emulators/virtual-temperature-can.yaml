# The simulated temperature emulator on CAN: -60 to 150 degrees Celsius in steps of 0.01.
dbc: virtual-temperature.dbc
setpoints:
  temperature_c: {signal: Command.Temperature}
signals:
  temperature_c: {signal: Actual.Temperature}
steps:
  start:
    - write: {Command.Output: 1}
  shutdown:
    - write: {Command.Output: 0}
