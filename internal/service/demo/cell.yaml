# A FitzHugh-Nagumo cell that spikes when left alone. Only its voltage is measured, with noise.
# Its bias current I is unknown and drifts, so the controller learns it while it holds the cell at rest.
name: cell
parameters: {I: 0.1, eps: 0.2, a: 1, b: 0.8, c: 0.7} # I is only a first guess
inputs: [u]
dynamics:
  V: (V - V^3/3 - W + I + u) / eps
  W: eps * (a*V - b*W + c)

control:
  dt: 0.1
  horizon: 40
  integrator: rk4
  substeps: 2
  cost:
    V: {target: -0.804848, weight: 1, terminal: 10}
    W: {target: -0.131060, weight: 1, terminal: 10}
    u: {rate: 2} # no weight on u itself: it has to cancel whatever I turns out to be
  limits:
    u: [-0.5, 0.5]

estimation:
  measured: {V: 0.05} # the noise, as a standard deviation
  start: {V: 0, W: 0}
  states:
    V: {drift: 0.002}
    W: {spread: 0.5, drift: 0.0005}
  learn:
    I: {spread: 0.5, drift: 0.003}

simulation:
  steps: 1000
  start: {V: 2, W: 0.3}
  noise: {V: 0.05}
  seed: 1
  parameters: {I: 0.65 + 0.1*sin(t/12)} # the truth, which the controller never sees
