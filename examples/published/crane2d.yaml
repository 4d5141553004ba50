# An overhead crane lifts its load over an obstacle, with little sway. After GRAMPC's examples/Crane_2D, sampled at its prediction grid.
name: crane2d
inputs: [drive, hoist]
signals:
  depth: rope*cos(sway) - 0.2*(x + rope*sin(sway))^2
dynamics:
  x: vx
  vx: drive
  rope: vrope
  vrope: hoist
  sway: vsway
  vsway: -(9.81*sin(sway) + drive*cos(sway) + 2*vrope*vsway) / rope
control:
  dt: 0.1
  horizon: 20
  cost:
    x: {target: 2, weight: 1}
    vx: {weight: 2}
    rope: {target: 2, weight: 2}
    vrope: {weight: 1}
    sway: {weight: 1}
    vsway: {weight: 4}
    drive: {weight: 0.05}
    hoist: {weight: 0.05}
  limits: {drive: [-2, 2], hoist: [-2, 2], depth: [-.inf, 1.25], vsway: [-0.3, 0.3]}
simulation:
  steps: 100
  start: {x: -2, vx: 0, rope: 2, vrope: 0, sway: 0, vsway: 0}
