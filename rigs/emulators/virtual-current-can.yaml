# The simulated current source on CAN: -1000 to 1000 A in steps of 1 mA.
dbc: virtual-current.dbc
setpoints:
  current_a: {signal: Demand.Current}
signals:
  current_a: {signal: Actual.Current}
steps:
  start:
    - write: {Control.Output: 1}
  shutdown:
    - write: {Control.Output: 0}
