# One ageing cycle: a constant-current, constant-voltage charge, and a full discharge.
#
# From the NASA Ames data set (Saha and Goebel) that Jeon, Cheon, Chu and Kim use: on a 2 Ah cell,
# 1.5 A to 4.2 V, held until 20 mA, then 2 A to the cut-off, with capacity counted to 2.7 V.
# Assumed: the rests, and that 2.7 V stands for 0.2 V above any cell's lower limit.
format_version: 1
steps:
  - name: charge
    cell_voltage_v: cell_max
    limit_c_rate: 0.75
    until: {current_below_c_rate: 0.01, within_s: 28800}
  - {name: rest, rest_s: 600}
  - name: discharge
    c_rate: 1
    until: {cell_below_v: cell_min, margin_v: 0.2, within_s: 7200}
  - {name: rest, rest_s: 600}
