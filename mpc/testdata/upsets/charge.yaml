# A cell is charged fast, under limits on its voltage and temperature.
inputs: [I]
signals: {V: 3.2+0.9*s+0.1*s^4+u+0.03*I*exp((298-T)/40)}
dynamics: {s: I/9000, u: (0.02*I-u)/60, T: (0.05*I^2 - 0.15*(T-298))/60}
control:
  dt: 15
  horizon: 40
  cost: {s: {target: 0.9, weight: 1}, I: {rate: 1e-5}}
  limits: {I: [0, 12], V: [-.inf, 4.2], T: [-.inf, 313]}
simulation: {steps: 90, start: {s: 0.1, u: 0, T: 298}}
