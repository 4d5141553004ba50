# A scooter balances on its way to a goal.
inputs: [u]
dynamics: {x: v, v: u, th: w, w: 12*sin(th)-1.2*u*cos(th)-0.1*w}
control:
  dt: 0.04
  horizon: 40
  cost: {x: {target: 2, weight: 2, terminal: 20}, v: {weight: 0.2, terminal: 2}, th: {weight: 5, terminal: 100}, w: {terminal: 5}, u: {weight: 0.02}}
  limits: {th: [-0.15, 0.15], v: [-1, 1]}
simulation: {steps: 100, start: {x: 0, v: 0, th: 0.05, w: 0}}
