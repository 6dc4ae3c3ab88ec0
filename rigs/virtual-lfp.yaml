# A 48 V home-storage battery, all in software: 16 LFP cells of 280 Ah behind the Pylontech map.
virtual: true
virtual_bms: {make: storage}
tick_s: 2
pack:
  # No prismatic cell has public data. This is the measured A123, a power cell, scaled to 280 Ah,
  # with a resistance that is assumed: twice the scaled one.
  cell: cells/a123-anr26650m1b.yaml
  cell_capacity_ah: 280
  resistance_factor: 2
  series: 16
  rated_current_a: 280
  temperature_c: 25
  spread: {capacity_pct: 1, resistance_pct: 3, soc_pct: 0.3}
links:
  inverter: {can: {interface: socketcand, channel: can0}}
  cells: {modbus: {host: 127.0.0.1}}
bms: {map: bms/pylontech-can.yaml, link: inverter}
cell_emulator: {map: emulators/virtual-cells-modbus.yaml, link: cells}
current_source: {map: emulators/virtual-current-modbus.yaml, link: cells}
envelope: {cell_voltage_v: [1.9, 3.7], current_a: [-300, 300]}
limits: limits/default.yaml
