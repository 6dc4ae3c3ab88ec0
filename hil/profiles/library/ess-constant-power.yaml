# Industrial storage at constant power, down to the lower voltage limit. Start at 90 % SOC.
#
# From Ko, Heo, Lim, Lim, Kim and Lee, "Maximum Available Current Estimation and Lower Limit
# Voltage Prediction Algorithm for ESS using Retired Battery": steps of constant power, short
# bursts, and one long discharge to the limit, which there is predicted from 45 min 49 s out.
# Assumed: every power and duration, the order and the starting SOC.
format_version: 1
steps:
  - {name: rest, rest_s: 60}
  - {name: light-load, e_rate: 0.15, duration_s: 300}
  - {name: step, e_rate: 0.5, duration_s: 300}
  - &burst {name: burst, e_rate: 1.1, duration_s: 30}
  - {name: step, e_rate: 0.25, duration_s: 300}
  - *burst
  - {name: step, e_rate: 0.65, duration_s: 330}
  - *burst
  - {name: step, e_rate: 0.3, duration_s: 240}
  - {name: long-discharge, e_rate: 0.85, until: {cell_below_v: cell_min, within_s: 7200}}
  - {name: rest, rest_s: 60}
