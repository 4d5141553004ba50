# A boost converter whose load is not that of the model.
parameters: {L: 1e-3, C: 4.7e-4, R: 20, E: 12}
inputs: [d]
dynamics: {i: (E-(1-d)*v-0.1*i)/L, v: ((1-d)*i - v/R)/C}
control:
  offset_free: true
  terminal_cost: true
  dt: 1e-4
  horizon: 40
  cost: {v: {target: 30, weight: 1, terminal: 10}, i: {target: 3.9, weight: 0.1}, d: {rate: 1}}
  limits: {d: [0, 0.9], i: [0, 8]}
simulation: {steps: 100, start: {i: 0.6, v: 12}, parameters: {R: 23}}
