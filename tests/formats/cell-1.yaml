# Made-up numbers, in the first format of a cell file.
format_version: 1
name: Sample
capacity_ah: 3.0
nominal_voltage_v: 3.6
min_voltage_v: 2.5
max_voltage_v: 4.2
ocv:
  soc_pct: [0, 10, 50, 100]
  voltage_v: [2.5, 3.4, 3.7, 4.2]
  hysteresis_v: [0.02, 0.01, 0.005, 0.0]
dynamics:
  soc_pct: [10, 90]
  temperature_c: [0, 25]
  r0_ohm: [[0.05, 0.04], [0.025, 0.02]]
  r1_ohm: [[0.02, 0.02], [0.01, 0.01]]
  r2_ohm: [[0.02, 0.02], [0.01, 0.01]]
  tau1_s: 5
  tau2_s: 100
thermal: {heat_capacity_j_per_k: 45, cooling_w_per_k: 0.1}
