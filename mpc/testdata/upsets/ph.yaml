# A tank is neutralized, up a steep titration curve.
inputs: [base]
signals: {pH: 7+log((x+sqrt(x^2+4e-8))/2e-4)/log(10)}
dynamics: {x: (b*(0.01-x) - 1*(0.005+x))/10, b: (base-b)/0.5}
control:
  dt: 0.25
  horizon: 25
  cost: {pH: {target: 7.3, weight: 1}, base: {target: 0.5, rate: 1}}
  limits: {base: [0, 2], pH: [-.inf, 7.5]}
simulation: {steps: 60, start: {x: -0.003, b: 0.2}}
