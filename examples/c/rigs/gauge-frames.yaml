# The example gauge behind a CAN stack of its own. Build it with `make -C firmware`.
virtual: true
virtual_bms:
  firmware: ../firmware/build/gauge-frames.so
  level: frames
  options: {parallel: 3, rated_current_a: 105}
tick_s: 1
pack:
  cell: cells/samsung-inr21700-30t.yaml
  series: 12
  parallel: 3
  rated_current_a: 105
  spread: {capacity_pct: 1, resistance_pct: 3, soc_pct: 0.3}
links:
  vehicle: {can: {interface: socketcand, channel: can0}}
bms: {map: bms/example-gauge-frames.yaml, link: vehicle}
cell_emulator: {map: emulators/foxbms-can-front-end.yaml, link: vehicle, digital: true}
current_source: {map: emulators/ivt-s-sensor.yaml, link: vehicle, digital: true}
envelope: {cell_voltage_v: [2.3, 4.25], current_a: [-120, 120]}
limits: limits/default.yaml
