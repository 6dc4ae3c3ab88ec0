# A spare channel of an NGI N83624 that stands in for the BMS's Hall sensor. It may share the
# cells' link.
# Facts: NGI's Modbus programming guide V20240130; volts are assumed for the read-back.
# Checked on the virtual bench. It has not met hardware.
# Set for a sensor that gives 2.5 V at 0 A and 5 mV more for each ampere of discharge:
# scale = 1 / (volts per ampere), and offset = -scale * (volts at 0 A).
# Switched off, the channel gives 0 V, which a BMS takes for a broken sensor or a full-scale charge.
unit: 24
word_order: low_first
setpoints:
  current_a: {register: 40, type: f32, scale: 200, offset: -500, allowed: [0.5, 4.5]}
signals:
  current_a: {register: 6, type: f32, scale: 200, offset: -500}
steps:
  start:
    - write: {register: 20, type: u32, value: 0}  # Output off
    - write: {register: 22, type: u32, value: 0}  # Source mode
    - write: {register: 42, type: f32, value: 20}  # Current limit in mA
    - write: {register: 24, type: u32, value: 3}  # Automatic current range
    - write: {register: 20, type: u32, value: 1}  # Output on
  shutdown:
    - write: {register: 20, type: u32, value: 0}
