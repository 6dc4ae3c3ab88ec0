# A simulated digital input on the contactors' auxiliary contacts. It gives their true state.
dbc: virtual-contactor-input.dbc
signals:
  connected: {signal: Inputs.ContactorsClosed}
