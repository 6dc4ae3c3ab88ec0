# Bloomy BS1200 cell emulator with box ID 1: 12 cells, 0 to 5 V, 1 Mbit/s. Box n has an
# address_offset of n - 1. The facts are from Bloomy's drivers (github.com/BloomyControls).
# Checked against the frames that they build, and on the virtual bench. It has not met hardware.
#
# It avoids two things that those drivers leave in doubt: the four-cell frames of HIL mode, and the
# frame that sets both current limits. Keep it off a foxBMS's bus, since their identifiers meet.
dbc: bloomy-bs1200.dbc
max_address_offset: 14
setpoints:
  cell_voltage_v: {signal: SetCell.Voltage, index: SetCell.Channel}
signals:
  cell_voltage_v: {signal: "*.Cell_{n}"}
steps:
  start:
    # In HIL mode the box may drop every other command.
    - write: {HilMode.On: 0}
    # In amperes, at most 0.5. They must cover the BMS's supply and balancing currents.
    - {write: {SinkLimit.Current: 0.25}, index: SinkLimit.Channel}
    - {write: {SourceLimit.Current: 0.25}, index: SourceLimit.Channel}
    - {write: {Enable.On: 1}, index: Enable.Channel}
  shutdown:
    - write: {EnableAll.On: 0}
