# Distancing holds an epidemic under the capacity of the hospitals.
parameters: {beta: 0.3, gam: 0.1, Np: 8e7}
inputs: [d]
dynamics: {S: -beta*(1-d)*S*I/Np, I: beta*(1-d)*S*I/Np - gam*I}
control:
  dt: 4
  horizon: 30
  cost: {d: {weight: 1, rate: 1}}
  limits: {d: [0, 0.8], I: [-.inf, 2e6]}
simulation: {steps: 60, start: {S: 7.9e7, I: 1e4}}
