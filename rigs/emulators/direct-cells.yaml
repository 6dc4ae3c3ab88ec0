# Cells and their temperature for a firmware on the virtual bench, in as few frames as may be.
# It has no read-back, so give its role `digital: true`.
dbc: direct.dbc
setpoints:
  cell_voltage_v: {signal: "Cells.Voltage_{n}", index: Cells.Group, count: 2000, period_s: 0.1}
  temperature_c: {signal: Cells.Temperature, index: Cells.Group, count: 1, period_s: 0.1}
