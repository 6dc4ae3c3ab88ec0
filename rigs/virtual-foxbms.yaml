# A BMS of another make, all in software. It behaves as foxBMS 2 is documented to, behind its map.
virtual: true
virtual_bms: {make: foxbms}
tick_s: 1
pack:
  cell: cells/samsung-inr21700-30t.yaml
  series: 12
  parallel: 3
  rated_current_a: 60
  spread: {capacity_pct: 1, resistance_pct: 3, soc_pct: 0.3}
links:
  vehicle: {can: {interface: socketcand, channel: can0}}
bms: {map: bms/foxbms-2.yaml, link: vehicle}
cell_emulator: {map: emulators/foxbms-can-front-end.yaml, link: vehicle, digital: true}
current_source: {map: emulators/ivt-s-sensor.yaml, link: vehicle, digital: true}
auxiliary: {map: emulators/virtual-contactor-input.yaml, link: vehicle}
envelope: {cell_voltage_v: [2.3, 4.3], current_a: [-60, 100]}
limits: limits/default.yaml
