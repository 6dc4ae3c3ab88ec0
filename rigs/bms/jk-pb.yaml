# JK-PB inverter BMS, with its RS-485 port set to "JK BMS RS485 Modbus".
# Link: {modbus: {serial: /dev/ttyUSB0, baudrate: 115200, parity: N}}.
# Facts: the maker's "RS485 Modbus" register list V1.1, as open drivers quote it.
# Checked against example replies and on the virtual bench. It has not met hardware.
# It reports no current limits. Its charge and discharge switches (0x12C0) are not mapped.
unit: 1
address_unit: byte
max_gap: 8  # One request reads all but the cells.
poll_s: 1
signals:
  cell_voltage_v: {register: 0x1200, count: 16, scale: 0.001}
  voltage_v: {register: 0x1290, type: u32, scale: 0.001}
  current_a: {register: 0x1298, type: s32, scale: -0.001}
  temperature_c: {register: 0x129C, type: s16, scale: 0.1}
  soc_pct: {register: 0x12A6, byte: low}  # The high byte is the state of balancing.
  soh_pct: {register: 0x12B8, byte: high}
