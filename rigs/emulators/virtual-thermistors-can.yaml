# The simulated temperature emulator with four channels, on CAN, in steps of 0.01 degrees Celsius.
dbc: virtual-thermistors.dbc
setpoints:
  temperature_c: {signal: "Command.Channel_{n}"}
signals:
  temperature_c: {signal: "Actual.Channel_{n}"}
