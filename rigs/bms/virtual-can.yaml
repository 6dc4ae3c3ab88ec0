# The simulated BMS on CAN. It counts charge as positive and reports depth of discharge.
# value = decoded * scale + offset; `invalid` lists decoded values that mean "not ready".
dbc: virtual.dbc
signals:
  soc_pct: {signal: Charge.DepthOfDischarge, scale: -1, offset: 100, invalid: [163.83],
    max_step_pct: 1, never_rises_in_discharge: true, exact_at: [full, empty],
    kept_through_reset: true, recovers_within_s: 400, round_trip_error_pct: 3, rest_s: 240}
  soh_pct:
    {signal: Health.Soh, invalid: [204.7], kept_through_reset: true, learn_swing_pct: 50, learn_rest_s: 240, learn_cycles: 1}
  i_max_a: {signal: Limits.Discharge, invalid: [6553.5], horizon_s: 100, prediction_range_c: [-25, 50]}
  i_max_charge_a:
    {signal: Limits.Charge, invalid: [6553.5], horizon_s: 100, prediction_range_c: [-25, 50]}
  time_to_limit_s: {signal: Forecast.TimeToLimit, invalid: [65535], beyond: [65534]}
  current_a: {signal: Pack.Current, scale: -1, invalid: [-5242.88]}
  voltage_v: {signal: Pack.Voltage, invalid: [2097.15]}
  temperature_c: {signal: Pack.Temperature, invalid: [359.5]}
steps:
  reset:
    - write: {Service.Command: Restart}
  forget:
    - write: {Service.Command: Forget}
