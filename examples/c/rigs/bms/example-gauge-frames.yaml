# example-gauge.yaml, with the request and keep-alive that firmware/port_frames.c waits for.
dbc: example-gauge.dbc
signals:
  soc_pct: {signal: Estimates.Soc, invalid: [655.35], starts_from: voltage}
  soh_pct:
    {signal: Estimates.Soh, invalid: [655.35], learn_swing_pct: 30, learn_rest_s: 180, learn_cycles: 1}
  i_max_a: {signal: Limits.Discharge, invalid: [6553.5], horizon_s: 10}
  i_max_charge_a: {signal: Limits.Charge, invalid: [6553.5], horizon_s: 10}
  time_to_limit_s: {signal: Estimates.TimeToEmpty, invalid: [65535], beyond: [65534]}
periodic:
  - {write: {Request.Contactors: Open}, period_s: 0.1}
steps:
  reset:
    - write: {Service.Command: Restart}
  forget:
    - write: {Service.Command: Forget}
  connect:
    - write: {Request.Contactors: Close}
  disconnect:
    - write: {Request.Contactors: Open}
