# A magnet holds a ball in the air.
parameters: {k: 1.2e-4, m: 0.05, L: 0.4, R: 10}
inputs: [V]
dynamics: {z: v, v: 9.81 - k*i^2/(m*z^2), i: (V-R*i)/L}
control:
  dt: 0.005
  horizon: 30
  cost: {z: {target: 0.010+0.002*tanh(20*(t-0.2)), weight: 1e6, terminal: 1e7}, v: {weight: 10}, V: {target: 6, rate: 0.001}}
  limits: {V: [0, 24], z: [0.004, 0.016]}
simulation: {steps: 80, start: {z: 0.011, v: 0, i: 0.7}}
