# The 1S18P module of Park et al., at 45 °C, all in software. The rated current is their cycler's.
virtual: true
tick_s: 2
pack:
  cell: cells/samsung-inr21700-30t.yaml
  series: 1
  parallel: 18
  rated_current_a: 200
  temperature_c: 45
  spread: {capacity_pct: 1, resistance_pct: 3, soc_pct: 0.3}
links:
  train: {can: {interface: socketcand, channel: can0}}
  cycler: {modbus: {host: 127.0.0.1}}
bms: {map: bms/virtual-can.yaml, link: train}
cell_emulator: {map: emulators/virtual-cells-can.yaml, link: train}
current_source: {map: emulators/virtual-current-modbus.yaml, link: cycler}
temperature_emulator: {map: emulators/virtual-temperature-can.yaml, link: train}
envelope: {cell_voltage_v: [2.3, 4.25], current_a: [-220, 220]}
limits: limits/default.yaml
