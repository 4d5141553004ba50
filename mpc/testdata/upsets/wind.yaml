# A wind turbine makes all the power that it may.
parameters: {J: 4e7, R: 63, rho: 1.2, v: 12}
inputs: [q, pr]
signals:
  lam: w*R/v
  li: 1/(lam+0.08*b) - 0.035/(b^3+1)
  cp: 0.5176*(116*li-0.4*b-5)*exp(-21*li)+0.0068*lam
  P: q*w
dynamics: {w: (0.5*rho*pi*R^2*cp*v^3/w - q)/J, b: pr}
control:
  dt: 0.5
  horizon: 30
  outside: {v: 11.5+2.5*sin(0.2*t)}
  cost: {P: {price: -1e-6}, q: {target: 3e6, rate: 1e-12}, pr: {weight: 0.01}}
  limits: {q: [0, 4.2e6], pr: [-5, 5], b: [0, 30], w: [0.7, 1.35], P: [-.inf, 5e6]}
simulation: {steps: 80, start: {w: 1.1, b: 2}}
