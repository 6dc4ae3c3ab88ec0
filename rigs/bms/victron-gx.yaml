# A battery behind a Victron GX device, on Modbus TCP (port 502).
# Facts: attributes.csv of victronenergy/dbus_modbustcp, whose "scale" is a divisor.
# Checked against replies worked out from that list, and on the virtual bench.
# It has not met hardware.
# The list does not state the sign of current. Positive is taken as charge: confirm it.
unit: 225  # Yours may differ: the GX lists it under Modbus TCP, "Available services".
signals:
  voltage_v: {register: 259, scale: 0.01}
  current_a: {register: 261, type: s16, scale: -0.1}
  soc_pct: {register: 266, scale: 0.1}
  # TimeToGo. That 0 means "not discharging" is assumed.
  time_to_limit_s: {register: 303, scale: 100, beyond: [0]}
  soh_pct: {register: 304, scale: 0.1}
  i_max_charge_a: {register: 307, scale: 0.1}
  # To have it judged, add horizon_s: how long the maker says that this current can be held.
  i_max_a: {register: 308, scale: 0.1}
