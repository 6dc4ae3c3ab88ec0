# NGI N83624 cell emulator on Modbus: 24 channels, each a unit of its own. Cell 1 is channel 1.
# Link: {modbus: {serial: /dev/ttyUSB0, baudrate: 115200}}, or its LAN port 7000. The guide does
# not say how LAN is framed: if nothing answers, add `framing: rtu`.
# Facts: NGI's Modbus programming guide V20240130.
# Checked against the guide's example frame, and on the virtual bench. It has not met hardware.
# The guide gives no unit for the read-back; volts are assumed, as for the set-point.
unit: 1
channels: 24
word_order: low_first
setpoints:
  cell_voltage_v: {register: 40, type: f32, allowed: [0, 5]}  # Up to your model's range.
signals:
  cell_voltage_v: {register: 6, type: f32}
steps:
  start:
    - write: {register: 20, type: u32, value: 0}  # Output off
    - write: {register: 22, type: u32, value: 0}  # Source mode
    - write: {register: 42, type: f32, value: 500}  # Current limit in mA: above the balancing current
    - write: {register: 24, type: u32, value: 3}  # Automatic current range
    - write: {register: 20, type: u32, value: 1}  # Output on
  shutdown:
    - write: {register: 20, type: u32, value: 0}
