# A column of 32 stages, fed at stage 17. After Pyomo's examples/dae/distill, from Hahn and Edgar.
parameters: {n: 32, F: 0.4, D: 0.2}
inputs: [reflux]
signals:
  L: reflux*D
  V: L + D
  Ls: L + F
  y[i=1..n]: 1.6*x[i] / (1 + 0.6*x[i])
dynamics:
  x[1]: V*(y[2] - x[1]) / 0.5
  x[i=2..16]: (L*(x[i-1] - x[i]) - V*(y[i] - y[i+1])) / 0.25
  x[17]: (0.5*F + L*x[16] - Ls*x[17] - V*(y[17] - y[18])) / 0.25
  x[i=18..n-1]: (Ls*(x[i-1] - x[i]) - V*(y[i] - y[i+1])) / 0.25
  x[n]: Ls*x[n-1] - (F - D)*x[n] - V*y[n]
control:
  dt: 1
  horizon: 50
  integrator: implicit
  cost:
    y[1]: {target: 0.895814, weight: 1000, terminal: 1000}
    reflux: {target: 2, weight: 1}
  limits: {reflux: [1, 5]}
simulation:
  steps: 40
  start:
    x: [0.93541941, 0.90052553, 0.86229645, 0.8216994, 0.77999079, 0.73857168, 0.6988049, 0.66184253, 0.62850777, 0.5992527,
        0.57418568, 0.55314422, 0.53578454, 0.52166551, 0.51031495, 0.50127509, 0.49412891, 0.48544992, 0.47420248, 0.45980349,
        0.44164297, 0.41919109, 0.39205549, 0.36024592, 0.32407993, 0.28467681, 0.24320921, 0.20181568, 0.16177269, 0.12514971,
        0.09245832, 0.06458317]
