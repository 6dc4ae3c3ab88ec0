# An example for hardware, which it has not met: a 16-cell Seplos V3 on RS-485, its cells on an NGI
# N83624, and an EA supply that drives real current through its shunt. This BMS cannot be reset, so
# the rig charges or discharges to each start. Try it with `pytest --rehearse --rig ...`.
tick_s: 0.5
pack:
  # Fit your own cell with `hil fit`. This scaled one only stands in for it.
  cell: cells/samsung-inr21700-30t.yaml
  cell_capacity_ah: 50
  series: 16
  rated_current_a: 100
links:
  rs485: {modbus: {serial: /dev/ttyUSB0, baudrate: 19200, parity: N}}
  cells: {modbus: {serial: /dev/ttyUSB1, baudrate: 115200, parity: N}}
  supply: {modbus: {host: 127.0.0.1, port: 5025, framing: rtu}}
bms: {map: bms/seplos-v3.yaml, link: rs485}
cell_emulator: {map: emulators/ngi-n83624.yaml, link: cells}
current_source: {map: emulators/ea-psb.yaml, link: supply}
envelope: {cell_voltage_v: [2.3, 4.25], current_a: [-110, 110]}
limits: limits/default.yaml
