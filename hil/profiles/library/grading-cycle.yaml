# Measures a cell for grading: the last discharge gives its capacity, and the end of the last rest
# its OCV at 0 % SOC. Start at any SOC.
#
# From Han, Kwon, Lim, Jang and Kim, "Cell Grading Technique Based on Fuzzy Logic for Battery Pack
# Using Wasted Li-ion Battery": repeated full charges and discharges, 1C, and the rest of 2 h after
# the discharge.
# Assumed: two cycles, the voltage hold down to C/20, and the rest after a charge.
format_version: 1
steps:
  - repeat: 2
    steps:
      - name: charge
        cell_voltage_v: cell_max
        limit_c_rate: 1
        until: {current_below_c_rate: 0.05, within_s: 18000}
      - {name: rest, rest_s: 1800}
      - {name: discharge, c_rate: 1, until: {cell_below_v: cell_min, within_s: 7200}}
      - {name: rest, rest_s: 7200}
