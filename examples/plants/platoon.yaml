# Eight lorries follow a car that speeds up and slows down. They save fuel by letting their gaps stretch and
# shrink, but must keep 8 m apart and under 24 m/s. It has 24 states. Forces are for each unit of mass.
name: platoon
parameters: {n: 8, lag: 0.5, air: 0.001}
inputs: ["pedal[1..n]"]
signals:
  car: 21 + 4*sin(0.25*t)
  drag[i=1..n]: air * speed[i]^2 * (1 - 4/(gap[i] + 4))   # less in a slipstream
dynamics:
  gap[i=1..n]: if(i > 1, speed[i-1], car) - speed[i]
  speed[i=1..n]: force[i] - drag[i]
  force[i=1..n]: (pedal[i] - force[i]) / lag

control:
  dt: 0.25
  horizon: 30
  cost:
    gap: {target: 10, weight: 0.1, terminal: 1}
    speed: {target: 21, weight: 0.1, terminal: 0.1}
    pedal: {weight: 2}
  limits: {pedal: [-3, 1.5], gap: [8, .inf], speed: [0, 24]}

simulation:
  steps: 120
  integrator: rk4
  substeps: 1
  start: {gap: 12, speed: 20, force: 0.3}
