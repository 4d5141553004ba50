# A jump jet flies sideways and down to a hover. After GRAMPC's examples/VTOL, sampled at its prediction grid; the weights include dt.
name: vtol
parameters: {coupling: 0.1}
inputs: [thrust, moment]
dynamics:
  x: vx
  vx: coupling*moment*cos(roll) - thrust*sin(roll)
  z: vz
  vz: thrust*cos(roll) + coupling*moment*sin(roll) - 1
  roll: vroll
  vroll: moment
control:
  dt: 0.0625
  horizon: 40
  cost:
    x: &unit {weight: 0.0625, terminal: 1}
    vx: *unit
    z: {target: 100/9.81, weight: 0.0625, terminal: 1}
    vz: *unit
    roll: *unit
    vroll: *unit
    thrust: {target: 1, weight: 0.000625}
    moment: {weight: 0.000625}
  limits: {thrust: [0, 3], moment: [-6, 6]}
simulation:
  steps: 128
  start: {x: 100/9.81, vx: 0, z: 200/9.81, vz: 0, roll: 0, vroll: 0}
