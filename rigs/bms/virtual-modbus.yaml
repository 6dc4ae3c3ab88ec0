# The simulated BMS on Modbus. It counts discharge as positive and gives temperature in kelvin.
# value = decoded * scale + offset; `invalid` lists decoded values that mean "not ready".
unit: 1
table: input
word_order: low_first
signals:
  soc_pct: {register: 0, scale: 0.01, invalid: [0xFFFF], rest_s: 240}
  soh_pct:
    {register: 1, scale: 0.1, invalid: [0xFFFF], learn_swing_pct: 50, learn_rest_s: 240, learn_cycles: 1}
  i_max_a: {register: 2, scale: 0.1, invalid: [0xFFFF], horizon_s: 100}
  i_max_charge_a: {register: 9, scale: 0.1, invalid: [0xFFFF], horizon_s: 100}
  time_to_limit_s: {register: 3, invalid: [0xFFFF], beyond: [0xFFFE]}
  current_a: {register: 4, type: s32, scale: 0.01, invalid: [-0x80000000]}
  voltage_v: {register: 6, type: u32, scale: 0.001, invalid: [0xFFFFFFFF]}
  temperature_c: {register: 8, scale: 0.1, offset: -273.15, invalid: [0xFFFF]}
steps:
  reset:
    - write: {register: 100, value: 0xA5}
  forget:
    - write: {register: 100, value: 0x5A}
