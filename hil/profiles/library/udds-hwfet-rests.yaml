# City and highway driving with five rests. Start at 90 % SOC.
#
# From Bae, An, Lee, Kim and Lee, "Enhanced SOC Reset Algorithm Using Optimization Technique of
# Battery Rest-Curve": UDDS and HWFET, and five rests.
# From the US Environmental Protection Agency: the two speed schedules.
# Assumed: the order, the length of the rests, the starting SOC and the whole vehicle. It is a
# plug-in hybrid: its small battery makes a wide swing of SOC out of 69 km, and its engine takes
# the peaks, so that a pack of energy cells rated at 1.3C can follow.
format_version: 1
steps:
  - &udds
    name: udds
    table:
      file: udds.csv
      vehicle: &car
        mass_kg: 1600
        drag_area_m2: 0.65
        rolling_coefficient: 0.009
        drive_efficiency: 0.88
        regen_efficiency: 0.45
        auxiliary_w: 300
        battery_wh: 12000
        battery_limit_w: 13500
  - &rest {name: rest, rest_s: 300}
  - &hwfet {name: hwfet, table: {file: hwfet.csv, vehicle: *car}}
  - *rest
  - *udds
  - *rest
  - *hwfet
  - *rest
  - *udds
  - *rest
