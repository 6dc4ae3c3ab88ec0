# foxBMS 2 v1.11.0, 500 kbit/s. The facts are from its DBC and sources (github.com/foxBMS/foxbms-2).
# Checked signal by signal against that DBC, and on the virtual bench. It has not met hardware.
#
# The layout changes between releases, and a build option reverses the current's sign.
# SOC and the limits read 0 while no string is closed. SOH is left out: it is always 100 %.
# SET THE CAPS, FLOORS AND PROTECTION TO YOUR BUILD: these are for three 30T cells in parallel.
dbc: foxbms-2.dbc
signals:
  soc_pct:
    {signal: Estimates.MinimumSoc, cell: least, starts_from: voltage, rest_s: 600, rest_below_a: 0.2}
  current_a: {signal: Pack.Current}
  voltage_v: {signal: Pack.Voltage}
  i_max_a: {signal: Limits.Discharge, method: derating, cap_a: 60, floor_a: 30}
  i_max_charge_a: {signal: Limits.Charge, method: derating, cap_a: 18, floor_a: 6}
  cell_voltage_v: {signal: "Cells.Voltage_{n}", index: Cells.Group, valid_when: {"Valid_{n}": 1}}
  connected:
    signal: State.State
    true_when: 7
    protection: {cell_voltage_v: [2.4, 4.25], current_a: [-45, 80], temperature_c: [-20, 60]}
  precharging: {signal: State.State, true_when: 6}
  fault: {signal: State.State, true_when: 10}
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
