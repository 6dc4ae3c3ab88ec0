# The 200S3P rack of Ko et al., all in software: the BMS on Modbus, the emulators on CAN.
virtual: true
tick_s: 2
pack:
  # The paper's retired 58.4 Ah cell has no public data. This is the measured 30T scaled to that
  # capacity, with a resistance that is assumed: three times the scaled one.
  cell: cells/samsung-inr21700-30t.yaml
  cell_capacity_ah: 58.4
  resistance_factor: 3
  series: 200
  parallel: 3
  rated_current_a: 225
  temperature_c: 25
  spread: {capacity_pct: 1, resistance_pct: 3, soc_pct: 0.3}
links:
  plant: {modbus: {host: 127.0.0.1}}
  rack: {can: {interface: socketcand, channel: can0}}
bms: {map: bms/virtual-modbus.yaml, link: plant}
cell_emulator: {map: emulators/virtual-rack-can-fd.yaml, link: rack}
current_source: {map: emulators/virtual-current-can.yaml, link: rack}
envelope: {cell_voltage_v: [2.3, 4.25], current_a: [-250, 250]}
# 200 cells make 2 kB of frames a tick.
record_traffic: false
limits: limits/default.yaml
