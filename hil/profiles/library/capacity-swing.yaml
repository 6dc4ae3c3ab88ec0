# A wide swing between two long rests, from which a capacity can be found. Start at 90 % SOC.
#
# From no paper: every number is this project's choice.
format_version: 1
steps:
  - {name: rest, rest_s: 600}
  - name: discharge
    c_rate: 1
    # The voltage ends it only on a pack that is too cold or too weak to reach the SOC.
    until: {soc_below_pct: 15, cell_below_v: cell_min, within_s: 7200}
  - {name: rest, rest_s: 600}
