# How far a reported value may be above (upper) and below (lower) its reference.
# Of a width's parts the largest holds, and half the signal's step is added.
# Put your own requirements here; an entry of any name is `limits.<name>` in a test.

soc_pct:
  upper: {absolute: 5}
  lower: {absolute: 5}
  settle_s: 10
  lag_s: 3
  excursion_s: 0
  max_age_s: 5
  reference_budget: 0.5
  source: modelled on GB/T 38661-2020; no conformance is claimed

soc_after_rest_pct:
  upper: {absolute: 2}
  lower: {absolute: 2}
  settle_s: 10
  lag_s: 3
  excursion_s: 0
  max_age_s: 5
  reference_budget: 0.5
  source: the project's own choice

# For a BMS whose map has no rest_s: its SOC over 2.8 h with a sensor that is C/40 off.
# A plain counter ends 7 points off. If your sensor is better, or that is allowed, say so here.
soc_drift_pct:
  upper: {absolute: 5}
  lower: {absolute: 5}
  settle_s: 10
  lag_s: 3
  excursion_s: 0
  max_age_s: 5
  reference_budget: 0.5
  source: the SOC's own limit, under a sensor offset that is the project's own choice

# How far the error of SOC may grow in two hours of C/60, which move it by 3.3 points.
# A current sensor that is C/130 off uses all of it.
soc_standby_pct:
  upper: {absolute: 1.5}
  lower: {absolute: 1.5}
  source: the project's own choice

# The BMS's OCV table against the cell's curve, in volts, from 10 to 90 % SOC.
ocv_table_v:
  upper: {absolute: 0.010}
  lower: {absolute: 0.010}
  source: the project's own choice

soh_pct:
  upper: {absolute: 4}
  lower: {absolute: 4}
  settle_s: 10
  lag_s: 3
  excursion_s: 0
  max_age_s: 5
  reference_budget: 0.5
  source: the project's own choice

soh_over_cycles_pct:
  upper: {absolute: 4}
  lower: {absolute: 4}
  settle_s: 10
  lag_s: 3
  excursion_s: 0
  max_age_s: 30
  reference_budget: 0.5
  source: the project's own choice

# Too much current or time endangers the pack; too little only wastes it.
i_max_a:
  upper: {relative_pct: 5, c_rate: 0.1}
  lower: {relative_pct: 20, c_rate: 0.25}
  settle_s: 10
  lag_s: 3
  excursion_s: 0
  max_age_s: 5
  reference_budget: 0.5
  source: the project's own choice

time_to_limit_s:
  upper: {relative_pct: 6, absolute: 30}
  lower: {relative_pct: 15, absolute: 60}
  settle_s: 10
  lag_s: 3
  excursion_s: 0
  max_age_s: 5
  reference_budget: 0.5
  source: the project's own choice

# What the BMS senses, against what the rig presented. Every replay is checked for these first.
current_a:
  upper: {relative_pct: 2, c_rate: 0.03}
  lower: {relative_pct: 2, c_rate: 0.03}
  excursion_s: 2
  excursion_total_s: 60
  source: the project's own choice

voltage_v:
  upper: {relative_pct: 1}
  lower: {relative_pct: 1}
  excursion_s: 2
  excursion_total_s: 60
  source: the project's own choice

cell_voltage_v:
  upper: {absolute: 0.008}
  lower: {absolute: 0.008}
  excursion_s: 2
  excursion_total_s: 60
  source: the project's own choice

temperature_c:
  upper: {absolute: 2}
  lower: {absolute: 2}
  excursion_s: 2
  excursion_total_s: 60
  source: the project's own choice
