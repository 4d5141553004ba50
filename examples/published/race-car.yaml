# A model car laps a track, in coordinates along and across it. After acados's examples/acados_python/race_cars.
parameters: {m: 0.043, C1: 0.5, C2: 15.5}
tables:
  bend:
    at: [0.96, 1.04, 1.75, 1.83, 2.53, 2.61, 3.32, 3.4, 3.82, 3.9, 4.21, 4.29, 4.71, 4.79, 5.49, 5.57, 5.99, 6.07, 6.78, 6.86, 7.78, 7.86, 8.17, 8.25]
    values: [0, -4, -4, 4, 4, -4, -4, 0, 0, -4, -4, 0, 0, 4, 4, 0, 0, -4, -4, 0, 0, -4, -4, 0]
    period: 8.7105
inputs: [dthrottle, dsteer]
signals:
  push: ((0.28 - 0.05*v)*throttle - 0.006*v^2 - 0.011*tanh(5*v)) / m
  progress: v*cos(yaw + C1*steer) / (1 - bend(s)*offset)
  lateral: C2*v^2*steer + push*sin(C1*steer)
dynamics: {s: progress, offset: v*sin(yaw + C1*steer), yaw: C2*v*steer - bend(s)*progress, v: push*cos(C1*steer), throttle: dthrottle, steer: dsteer}
control:
  dt: 0.02
  horizon: 50
  substeps: 3
  cost:
    s: {target: now(s) + 1.5, weight: 0.1, terminal: 0.1}
    offset: {terminal: 0.2}
    throttle: {weight: 1e-3, terminal: 1e-4}
    steer: {weight: 5e-3, terminal: 4e-5}
    dthrottle: {weight: 1e-3}
    dsteer: {weight: 5e-3}
  limits: {dthrottle: [-10, 10], dsteer: [-2, 2], lateral: [-4, 4], throttle: [-1, 1], steer: [-0.4, 0.4]}
  soft_limits: {push: {min: -4, max: 4, price: 4}, offset: {min: -0.12, max: 0.12, price: 20}}
simulation: {steps: 300, start: {s: -2, offset: 0, yaw: 0, v: 0, throttle: 0, steer: 0}}
