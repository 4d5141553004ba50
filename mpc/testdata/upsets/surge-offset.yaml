# A compressor is held off surge, with a model that is a little wrong.
parameters: {B: 1.2}
inputs: [a]
dynamics: {f: B*(0.3+0.18*(1+1.5*(f/0.25-1)-0.5*(f/0.25-1)^3)-p), p: (f-a*sqrt(p))/B}
control:
  offset_free: true
  dt: 0.25
  horizon: 30
  cost: {f: {target: 0.42, weight: 1, terminal: 10}, p: {target: 0.635, weight: 1, terminal: 10}, a: {target: 0.53, weight: 0.05}}
  limits: {a: [0.3, 0.8], f: [0.3, .inf]}
  rate_limits: {a: [-0.05, 0.05]}
simulation: {steps: 60, start: {f: 0.5, p: 0.7}, parameters: {B: 1.3}}
