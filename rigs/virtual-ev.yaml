# A vehicle module, all in software: the BMS and its current sensor on CAN, the cells on Modbus.
virtual: true
tick_s: 1
pack:
  cell: cells/samsung-inr21700-30t.yaml
  series: 12
  parallel: 3
  rated_current_a: 105
  temperature_c: 25
  spread: {capacity_pct: 1, resistance_pct: 3, soc_pct: 0.3}
# The virtual bench serves each link on a free port of 127.0.0.1.
links:
  vehicle: {can: {interface: socketcand, channel: can0}}
  cells: {modbus: {host: 127.0.0.1}}
bms: {map: bms/virtual-can.yaml, link: vehicle}
cell_emulator: {map: emulators/virtual-cells-modbus.yaml, link: cells}
current_source: {map: emulators/virtual-current-can.yaml, link: vehicle}
envelope: {cell_voltage_v: [2.3, 4.25], current_a: [-60, 120]}
limits: limits/default.yaml
