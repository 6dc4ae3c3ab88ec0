# A small pack whose BMS has a charge and a discharge switch, all in software and on Modbus.
virtual: true
virtual_bms: {make: libresolar}
tick_s: 1
pack:
  cell: cells/samsung-inr21700-30t.yaml
  series: 12
  parallel: 3
  rated_current_a: 8
  spread: {capacity_pct: 1, resistance_pct: 3, soc_pct: 0.3}
links:
  bms: {modbus: {host: 127.0.0.1}}
  bench: {modbus: {host: 127.0.0.1}}
bms: {map: bms/virtual-switches.yaml, link: bms}
cell_emulator: {map: emulators/virtual-cells-modbus.yaml, link: bench}
current_source: {map: emulators/virtual-current-modbus.yaml, link: bench}
temperature_emulator: {map: emulators/virtual-temperature-modbus.yaml, link: bench}
envelope: {cell_voltage_v: [2.3, 4.35], current_a: [-15, 15]}
limits: limits/default.yaml
