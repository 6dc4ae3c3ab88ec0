# The plain charge counter in firmware/counter.py, on the frames of the simulated BMS.
dbc: virtual.dbc
signals:
  soc_pct: {signal: Charge.DepthOfDischarge, scale: -1, offset: 100, invalid: [163.83]}
steps:
  reset:
    - write: {Service.Command: Restart}
  forget:
    - write: {Service.Command: Forget}
