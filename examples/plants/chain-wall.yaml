# Five masses hang on springs between a fixed point and a hand. The hand must bring them to rest, and keep them
# off a wall 2 cm beside the resting place. It has 33 states. The rows of p, v and rest are points, and the columns x, y and z.
name: chain-wall
parameters:
  {m: 0.033, D: 1, L: 0.033, g: 9.81, moved: [-0.4, 0.8, 0.6],
   rest: [[0.190728, 0, -0.841509], [0.385823, 0, -1.357975], [0.594, 0, -1.541674],
          [0.802177, 0, -1.357975], [0.997272, 0, -0.841509], [1.188, 0, 0]]}
inputs: ["hand[1..3]"]
signals:
  link[i=1..6, a=1..3]: p[i,a] - if(i > 1, p[i-1,a], 0)
  pull[i=1..6]: D/m * (1 - L/sqrt(sum(a=1..3, link[i,a]^2)))
dynamics:
  p[i=1..6, a=1..3]: if(i < 6, v[i,a], hand[a])
  v[i=1..5, a=1..3]: pull[i+1]*link[i+1,a] - pull[i]*link[i,a] - if(a > 2, g, 0)

control:
  dt: 0.2
  horizon: 40
  substeps: 2
  cost:
    p[i=1..5, a=1..3]: {target: "rest[i,a]", weight: 1, terminal: 1}
    p[6, a=1..3]: {target: "rest[6,a]", weight: 10, terminal: 10}
    v: {weight: 1, terminal: 1}
    hand: {weight: 0.01}
  limits:
    hand: [-1, 1]
    p[1..6, 2]: [-0.02, .inf]

simulation:
  steps: 100
  integrator: rk4
  substeps: 2
  start:
    p[i=1..6, a=1..3]: rest[i,a] + moved[a]*i/6
    v: 0
  kicks: [{step: 50, add: {"v[3,2]": 1.5, "v[2,3]": -2}}]
