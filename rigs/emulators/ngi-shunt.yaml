# A spare channel of an NGI N83624 that stands in for the BMS's shunt. It may share the cells' link.
# Facts: NGI's Modbus programming guide V20240130; volts are assumed for the read-back.
# Checked on the virtual bench. It has not met hardware.
# Set for a shunt of 0.25 mOhm (75 mV at 300 A), fed through a 40:1 divider, so that 1 V is 100 A:
# scale = 1 / (divider ratio * shunt ohms). The read-back does not see the divider's error.
# A channel gives no negative voltage, so this presents discharge only, and a charge is refused.
unit: 24
word_order: low_first
setpoints:
  current_a: {register: 40, type: f32, scale: 100, allowed: [0, 3]}
signals:
  current_a: {register: 6, type: f32, scale: 100}
steps:
  start:
    - write: {register: 20, type: u32, value: 0}  # Output off
    - write: {register: 22, type: u32, value: 0}  # Source mode
    - write: {register: 42, type: f32, value: 20}  # Current limit in mA
    - write: {register: 24, type: u32, value: 3}  # Automatic current range
    - write: {register: 20, type: u32, value: 1}  # Output on
  shutdown:
    - write: {register: 20, type: u32, value: 0}
