# Seplos V3 BMS, the totals of all packs in parallel. It answers as unit 0.
# Link: {modbus: {serial: /dev/ttyUSB0, baudrate: 19200, parity: N}}.
# Facts: the maker's "XZH BMS Modbus-RTU Protocol", as kept in syssi/esphome-seplos-bms.
# Checked against that project's capture of a real pack, and on the virtual bench.
# It has not met hardware.
# The protocol does not state the sign of current. Positive is taken as charge: confirm it.
unit: 0
table: input
word_order: low_first
max_gap: 12  # The block has no holes, so one request reads it.
poll_s: 1
signals:
  voltage_v: {register: 0x2000, type: u32, scale: 0.01}
  current_a: {register: 0x2002, type: s32, scale: -0.1}
  # To have it judged, add horizon_s: how long the maker says that this current can be held.
  i_max_a: {register: 0x2010, type: u32, scale: 0.1}
  i_max_charge_a: {register: 0x2012, type: u32, scale: 0.1}
  soc_pct: {register: 0x2018, scale: 0.1}
  soh_pct: {register: 0x2019, scale: 0.1}
