# A wheeled robot drives to a point. After acados's examples/acados_python/unicycle; the weights include its factor dt/2.
name: unicycle
inputs: [force, torque]
dynamics:
  x: v*cos(heading)
  y: v*sin(heading)
  v: force
  heading: turn
  turn: torque
control:
  dt: 0.04
  horizon: 50
  cost:
    x: {target: 1, weight: 40, terminal: 1000}
    y: {target: 1, weight: 40, terminal: 1000}
    v: {weight: 4e-6, terminal: 1e-4}
    heading: {weight: 4e-5, terminal: 1e-3}
    turn: {weight: 4e-5, terminal: 1e-3}
    force: {weight: 0.02}
    torque: {weight: 0.002}
  limits: {force: [-10, 10]}
simulation:
  steps: 100
  start: {x: 0, y: 0, v: 0, heading: 0, turn: 0}
