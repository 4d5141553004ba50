# A drug shrinks a tumour, and must spare the white cells.
inputs: [u]
dynamics: {N: 0.15*N*log(1e11/N)/10 - 0.3*c*N, c: u-0.5*c, W: 0.2*(1-W)-0.15*c*W}
control:
  dt: 1
  horizon: 30
  economic: log(N)
  cost: {u: {weight: 0.1}}
  limits: {u: [0, 2], W: [0.6, .inf], c: [-.inf, 2]}
simulation: {steps: 50, start: {N: 1e9, c: 0, W: 1}}
