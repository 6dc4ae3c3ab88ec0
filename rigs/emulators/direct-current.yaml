# The current for a firmware on the virtual bench.
# It has no read-back, so give its role `digital: true`.
dbc: direct.dbc
setpoints:
  current_a: {signal: Pack.Current, period_s: 0.1}
