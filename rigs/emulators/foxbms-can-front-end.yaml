# Cell voltages and temperatures for a foxBMS 2 v1.11.0 that is built with its `debug/can` front
# end, in place of an analogue emulator. The facts are from its DBC and sources
# (github.com/foxBMS/foxbms-2). Checked signal by signal against that DBC, and on the virtual bench.
# It has not met hardware.
#
# foxBMS's default cell limits are 1.5 to 2.8 V: build it for the rig's cell.
dbc: foxbms-can-front-end.dbc
setpoints:
  cell_voltage_v:
    signal: "Cells.Voltage_{n}"
    index: Cells.Group
    valid_when: {"Valid_{n}": 1} # foxBMS calls it invalidFlag, but 1 means valid.
    period_s: 0.1
  temperature_c:
    signal: "Sensors.Temperature_{n}"
    index: Sensors.Group
    count: 8 # As many sensors as the firmware is built for.
    valid_when: {"Valid_{n}": 1}
    period_s: 0.1
