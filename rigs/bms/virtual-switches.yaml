# The simulated BMS with a charge and a discharge switch, which close again by themselves. The
# registers are our own. The rules on voltage and current, the 5 K of hysteresis and the order of
# the fault bits are the defaults of Libre Solar's firmware (github.com/LibreSolar/bms-firmware).
unit: 1
table: input
signals:
  soc_pct: {register: 0, scale: 0.01, starts_from: voltage, resets_at: [full]}
  soh_pct: {register: 1, scale: 0.1}
  current_a: {register: 2, type: s16, scale: -0.01}
  voltage_v: {register: 3, scale: 0.01}
  i_max_a: {register: 4, scale: 0.1, method: derating, cap_a: 8, floor_a: 4}
  i_max_charge_a: {register: 5, scale: 0.1, method: derating, cap_a: 8, floor_a: 2}
  charge_switch: {register: 6, bit: 0}
  discharge_switch: {register: 6, bit: 1}
protections:
  cell_over_voltage:
    {above: 4.25, delay_s: 2, flag: {register: 7, bit: 1}, action: open_charge,
      release: {below: 4.05, after_s: 2}}
  cell_under_voltage:
    {below: 3.0, delay_s: 2, flag: {register: 7, bit: 0}, action: open_discharge,
      release: {above: 3.5, after_s: 2}}
  charge_over_current: {above: 9, delay_s: 0.32, flag: {register: 7, bit: 4}, release: {after_s: 5}}
  discharge_over_current: {above: 9, delay_s: 0.32, flag: {register: 7, bit: 3}, release: {after_s: 5}}
  charge_over_temperature: {above: 45, delay_s: 2, flag: {register: 7, bit: 9}, release: {below: 40}}
  charge_under_temperature: {below: 0, delay_s: 2, flag: {register: 7, bit: 8}, release: {above: 5}}
  discharge_over_temperature: {above: 60, delay_s: 2, flag: {register: 7, bit: 7}, release: {below: 55}}
  discharge_under_temperature: {below: -20, delay_s: 2, flag: {register: 7, bit: 6}, release: {above: -15}}
  cell_spread: {above: 0.5, delay_s: 2, flag: {register: 7, bit: 11}, release: {below: 0.3}}
balancing: {flags: {register: 8, bit: 0, count: 16}, above_v: 3.8, spread_v: 0.01, within_s: 60}
steps:
  reset:
    - write: {register: 100, value: 0xA5}
