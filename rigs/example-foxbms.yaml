# An example for hardware, which it has not met: a foxBMS 2 with 18 cells on two Bloomy BS1200
# boxes, and the rig in place of its current sensor. Try it with `pytest --rehearse --rig ...`.
pack:
  cell: cells/samsung-inr21700-30t.yaml
  series: 18
  parallel: 3
  rated_current_a: 60
links:
  # The boxes need a bus of their own: their bit rate differs, and their identifiers meet foxBMS's.
  vehicle: {can: {interface: pcan, channel: PCAN_USBBUS1, bitrate: 500000}}
  cells: {can: {interface: pcan, channel: PCAN_USBBUS2, bitrate: 1000000}}
bms: {map: bms/foxbms-2.yaml, link: vehicle}
cell_emulator:
  - {map: emulators/bloomy-bs1200.yaml, link: cells}
  - {map: emulators/bloomy-bs1200.yaml, link: cells, address_offset: 1}
current_source: {map: emulators/ivt-s-sensor.yaml, link: vehicle, digital: true}
envelope: {cell_voltage_v: [2.3, 4.3], current_a: [-60, 100]}
virtual_bms: {make: foxbms}
limits: limits/default.yaml
