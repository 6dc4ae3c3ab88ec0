# foxBMS 2 v1.11.0, 500 kbit/s. The facts are from its DBC and sources (github.com/foxBMS/foxbms-2).
# Checked signal by signal against that DBC, and on the virtual bench. It has not met hardware.
#
# The layout changes between releases, and a build option reverses the current's sign.
# SOC and the limits read 0 while no string is closed. SOH is left out: it is always 100 %.
# SET THE CAPS, FLOORS AND THRESHOLDS TO YOUR BUILD: these are for three 30T cells in parallel.
dbc: foxbms-2.dbc
signals:
  soc_pct:
    {signal: Estimates.MinimumSoc, cell: least, starts_from: voltage, rest_s: 600, rest_below_a: 0.2}
  current_a: {signal: Pack.Current}
  voltage_v: {signal: Pack.Voltage}
  i_max_a: {signal: Limits.Discharge, method: derating, cap_a: 60, floor_a: 30}
  i_max_charge_a: {signal: Limits.Charge, method: derating, cap_a: 18, floor_a: 6}
  cell_voltage_v: {signal: "Cells.Voltage_{n}", index: Cells.Group, valid_when: {"Valid_{n}": 1}}
  connected: {signal: State.State, true_when: 7}
  precharging: {signal: State.State, true_when: 6}
  fault: {signal: State.State, true_when: 10}
protections:
  # The times lie about those of v1.11 on a PC. Above 3.5 A it gives the fuse 3 s before it opens.
  cell_over_voltage:
    above: 4.25
    delay_s: [0.4, 0.7]
    flag: {signal: String.OverVoltage}
    action: open
    opens_within_s: 1.5
    under_load: {above_a: 3.5, opens_within_s: 4.5}
    release: {steps: disconnect}
    levels:
      warning: {above: 4.2, flag: {signal: String.OverVoltageMol}}
      alarm: {above: 4.225, flag: {signal: String.OverVoltageRsl}}
  cell_under_voltage:
    below: 2.4
    delay_s: [0.4, 0.7]
    flag: {signal: String.UnderVoltage}
    action: open
    opens_within_s: 1.5
    under_load: {above_a: 3.5, opens_within_s: 4.5}
    release: {steps: clear_faults}
    levels:
      warning: {below: 2.6, flag: {signal: String.UnderVoltageMol}}
      alarm: {below: 2.5, flag: {signal: String.UnderVoltageRsl}}
  charge_over_current:
    {above: 45, delay_s: [0.05, 0.25], flag: {signal: String.ChargeCurrent}, action: open,
      opens_within_s: 4.2, release: {steps: clear_faults}}
  discharge_over_current:
    {above: 80, delay_s: [0.05, 0.25], flag: {signal: String.DischargeCurrent}, action: open,
      opens_within_s: 4.2, release: {steps: clear_faults}}
  # At rest it applies the limits for charge.
  charge_over_temperature:
    {above: 45, at_rest: true, delay_s: [4.5, 5.5], flag: {signal: String.HotInCharge}, action: open,
      opens_within_s: 7.2, under_load: {above_a: 3.5, opens_within_s: 10.2}, release: {steps: disconnect}}
  discharge_over_temperature:
    {above: 60, delay_s: [4.5, 5.5], flag: {signal: String.HotInDischarge}, action: open,
      opens_within_s: 7.2, under_load: {above_a: 3.5, opens_within_s: 10.2}, release: {steps: disconnect}}
  charge_under_temperature:
    {below: -20, at_rest: true, delay_s: [4.5, 5.5], flag: {signal: String.ColdInCharge}, action: open,
      opens_within_s: 7.2, under_load: {above_a: 3.5, opens_within_s: 10.2}, release: {steps: disconnect}}
  discharge_under_temperature:
    {below: -20, delay_s: [4.5, 5.5], flag: {signal: String.ColdInDischarge}, action: open,
      opens_within_s: 7.2, under_load: {above_a: 3.5, opens_within_s: 10.2}, release: {steps: disconnect}}
  lost_frame_of_requests:
    {frame: Request, delay_s: [0.8, 1.3], flag: {signal: State.CanTiming}, opens_within_s: 2.2,
      under_load: {above_a: 3.5, opens_within_s: 5.2}, release: {steps: disconnect}}
  lost_frame_of_current:
    {frame: Current, delay_s: [0.15, 0.45], flag: {signal: String.CurrentMeasurement},
      opens_within_s: 4.4, release: {steps: disconnect}}
periodic:
  # It must come every 95 to 105 ms.
  - {write: {Request.Mode: Standby}, period_s: 0.1}
steps:
  reset:
    # No command resets the SOC. It is read from the OCV table after 10 minutes at rest.
    - wait_s: 630
  clear_faults:
    # Standby clears an error whose cause has gone, and the flag a stored deep discharge.
    # Contactors that opened under load stay locked out through Standby: cycle the power.
    - write: {Request.Mode: Standby, Request.ResetPersistentFlags: 1}
    - wait_s: 0.5
    - write: {Request.ResetPersistentFlags: 0}
    - wait_s: 3
  connect:
    - write: {Request.Mode: Discharge, Request.ResetPersistentFlags: 0}
  disconnect:
    - write: {Request.Mode: Standby}
  shutdown:
    - write: {Request.Mode: Standby}
