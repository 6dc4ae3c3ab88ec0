# A pattern for a programmable resistor that stands in for the BMS's thermistors. It is not a named
# product: put in your device's registers, and your thermistor's table.
# The table is computed for an NTC of 10 kOhm at 25 C with B = 3435 K.
# Checked against that formula, and on the virtual bench. It has not met hardware.
unit: 10
setpoints:
  temperature_c:
    register: 0
    type: u32
    scale: 0.1  # Ohms
    count: 4  # Each of four channels gets the same value.
    table_c:
      - [-40, 248277]
      - [-20, 77523]
      - [0, 28704]
      - [10, 18410]
      - [25, 10000]
      - [40, 5759]
      - [60, 2981]
      - [85, 1451]
