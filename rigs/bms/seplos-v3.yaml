# Seplos V3 BMS, one pack. Link: {modbus: {serial: /dev/ttyUSB0, baudrate: 19200, parity: N}}.
# Facts: the maker's "XZH BMS Modbus-RTU Protocol", as kept in syssi/esphome-seplos-bms.
# Checked against that project's capture of a real pack, and on the virtual bench.
# It has not met hardware.
# The protocol does not state the sign of current. Positive is taken as charge: confirm it.
unit: 1
table: input
max_gap: 8  # The pack's block has no holes, so one request reads it.
poll_s: 1
signals:
  voltage_v: {register: 0x1000, scale: 0.01}
  current_a: {register: 0x1001, type: s16, scale: -0.01}
  soc_pct: {register: 0x1005, scale: 0.1}
  soh_pct: {register: 0x1006, scale: 0.1}
  # To have it judged, add horizon_s: how long the maker says that this current can be held.
  i_max_a: {register: 0x100F}
  i_max_charge_a: {register: 0x1010}
  cell_voltage_v: {register: 0x1100, count: 16, scale: 0.001}
  temperature_c: {register: 0x1110, scale: 0.1, offset: -273.15}
