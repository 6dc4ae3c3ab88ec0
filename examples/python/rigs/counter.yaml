# The plain charge counter in firmware/counter.py.
virtual: true
virtual_bms:
  firmware: ../firmware/counter.py:Counter
  options: {capacity_ah: 9.1}
tick_s: 1
pack:
  cell: cells/samsung-inr21700-30t.yaml
  series: 12
  parallel: 3
  rated_current_a: 105
  spread: {capacity_pct: 1, resistance_pct: 3, soc_pct: 0.3}
links:
  vehicle: {can: {interface: socketcand, channel: can0}}
bms: {map: bms/example-counter.yaml, link: vehicle}
cell_emulator: {map: emulators/direct-cells.yaml, link: vehicle, digital: true}
current_source: {map: emulators/direct-current.yaml, link: vehicle, digital: true}
envelope: {cell_voltage_v: [2.3, 4.25], current_a: [-120, 120]}
record_traffic: false
limits: limits/default.yaml
