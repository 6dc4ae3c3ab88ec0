# Any BMS with SunSpec model 802, "battery base". Its place in the registers is discovered.
# Facts: the SunSpec Alliance's model definitions, as pysunspec2 ships them.
# Checked on the virtual bench, which pysunspec2's client reads alike. It has not met hardware.
# The model does not state the sign of current. Positive is taken as discharge: confirm it, and
# give `scale: -1` if it is the other way. SoC is a share of rated energy, not of charge.
# A point that the BMS does not implement is never ready: delete its line.
sunspec: 802
unit: 1
signals:
  soc_pct: {point: SoC, basis: energy, capacity: rated}
  soh_pct: {point: SoH}
  # To have it judged, add horizon_s: how long the maker says that this current can be held.
  i_max_a: {point: ADisChaMax}
  i_max_charge_a: {point: AChaMax}
  current_a: {point: A}
  voltage_v: {point: V}
  min_cell_voltage_v: {point: CellVMin}
  max_cell_voltage_v: {point: CellVMax}
  connected: {point: State, true_when: [3]}
  fault: {point: State, true_when: [99]}
periodic:
  - {write: {point: CtrlHb, value: 0}, period_s: 1, increment: true}
steps:
  connect:
    - write: {point: SetOp, value: 1}
  disconnect:
    - write: {point: SetOp, value: 2}
  clear_faults:
    - write: {point: AlmRst, value: 1}
