# The rig stands in for an Isabellenhuette IVT-S current sensor, so no current flows. The facts are
# from the maker's DBC, as foxBMS ships it. Checked signal by signal against that DBC, and on the
# virtual bench. It has not met hardware.
#
# Discharge is positive, as foxBMS takes it by default. Voltages 1 and 2 are the pack's, before and
# after its fuse, and 3 is the link's: change that to suit your BMS. Current and voltages have the
# sensor's default periods. The sensor's commands are not answered.
dbc: ivt-s-sensor.dbc
setpoints:
  current_a: {signal: Current.Value, period_s: 0.02}
  voltage_v: {signal: [Voltage1.Value, Voltage2.Value], period_s: 0.06}
  link_voltage_v: {signal: Voltage3.Value, period_s: 0.06}
  power_w: {signal: Power.Value, period_s: 0.1}
  charge_ah: {signal: Charge.Value, scale: 0.0002777777777777778, period_s: 0.1} # From As.
  energy_wh: {signal: Energy.Value, period_s: 0.1}
constants:
  Current.Result: 0
  Voltage1.Result: 1
  Voltage2.Result: 2
  Voltage3.Result: 3
  Power.Result: 5
  Charge.Result: 6
  Energy.Result: 7
checks:
  Current: {counter: Count}
  Voltage1: {counter: Count}
  Voltage2: {counter: Count}
  Voltage3: {counter: Count}
  Power: {counter: Count}
  Charge: {counter: Count}
  Energy: {counter: Count}
