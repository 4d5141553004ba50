# A ship returns to its track, with its rudder and its rate of turn unmeasured.
inputs: [dr]
dynamics: {y: 7*sin(psi)+0.4, psi: r, r: (0.06*d - r - 800*r^3)/40, d: dr}
control:
  dt: 4
  horizon: 40
  cost: {y: {weight: 1e-3, terminal: 0.01}, d: {weight: 1}, dr: {weight: 10}}
  limits: {dr: [-0.04, 0.04], d: [-0.6, 0.6], y: [-5, .inf]}
simulation: {steps: 70, start: {y: 400, psi: 0, r: 0, d: 0}, noise: {y: 0.5, psi: 0.005}}
estimation:
  measured: {y: 0.5, psi: 0.005}
