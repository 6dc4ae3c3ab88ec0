# A home-storage battery that speaks PYLON's low-voltage CAN protocol V1.2, 500 kbit/s.
# Checked against published frames of a Pylontech and a Seplos battery, and on the virtual bench.
# It has not met hardware.
#
# The vendor gives no sign of current; third parties find charge positive. Some makers send the
# voltage in steps of 0.1 V (add `scale: 10`), or their alarms in 0x35A (remove `fault`).
#
# Such batteries count charge, and set their SOC to 100 after a full charge. If yours also sets it
# to 0, add `empty` to resets_at, and give empty_v.
dbc: pylontech-can.dbc
signals:
  soc_pct: {signal: State.Soc, starts_from: full, resets_at: [full]}
  soh_pct: {signal: State.Soh}
  current_a: {signal: Pack.Current, scale: -1}
  voltage_v: {signal: Pack.Voltage}
  temperature_c: {signal: Pack.Temperature}
  i_max_a: {signal: Limits.Discharge}
  i_max_charge_a: {signal: Limits.Charge}
  fault: {signal: Alarms.Protection}
periodic:
  # The rig answers as the inverter would.
  - {write: {Inverter.Alive: 0}, period_s: 1}
