# Every key of the format, once. Not a sensible plant.
version: 1
name: everything
parameters: {a: 2, b: 0.5, tariff: 3, most: 4}
inputs: [u, weather, v, w, valve]
tables:
  ramp: {at: [0, 1], values: [0, 2], between: cubic, period: 3}
signals:
  flow: b*x
dynamics:
  x: -a*x + u + weather + valve
  y: flow - y + v - w
discrete: false

control:
  dt: 0.25
  horizon: 7
  integrator: implicit
  substeps: 3
  cost:
    x: {target: most + sin(t), weight: 2, terminal: 5}
    y: {target: pi/2, weight: 1}
    u: {rate: 0.5, price: -1}
  economic: tariff*u^2
  outside: {weather: 10 + t, tariff: }
  limits:
    u: [-most, most]
    y: [-.inf, 9]
  soft_limits:
    y: {min: 1, max: 8, price: 20}
  rate_limits:
    u: [-1, 2]
  regularizers:
    - {kind: l1, of: [v, w], weights: [1, 2]}
    - {kind: levels, of: [valve], values: [0.5, 0]}
  switching:
    valve: {price: 0.1, min_on: 2, min_off: 3, min_stay: 2, start_price: 0.2, max_starts: {count: 3, within: 40}}
  terminal_cost: false
  offset_free: true
  delay: 0.5
  tolerance: 1e-4
  max_iterations: 12
  search_budget: 50

estimation:
  measured: {flow: 0.01, y: {noise: 0.02, period: 360, valid: [-400, 400], max_age: 30}}
  learn:
    a: {spread: 0.5, drift: 0, limits: [0, 10]}
  states:
    x: {drift: 0.1}
  start: {x: 3}
  method: moving-horizon
  window: 6
  gate: .inf

simulation:
  steps: 11
  integrator: rk4
  substeps: 5
  start: {y: 2, x: 1}
  disturbance: {x: k + 10*t}
  kicks: [{step: 4, add: {x: 1, y: -2}}]
  noise: {y: 0.03}
  seed: 18446744073709551615
  delay: 0.25
  drop: 0.1
  parameters: {a: 1.5*a + t, b: 0.6}

service:
  safe: {u: -1}
  max_jump: 30
  period: 0.02
  deadline: 0.005
  lookahead: 4
  bounds: {targets: {x: [0, 1]}, parameters: {a: [1, 3]}, weights: {x: [0, 9]}, limits: {u: [-1, 1]}, inputs: {u: [-1, 0]}}

fit:
  time: t
  long: {name: series, value: reading}
  columns: {u: {between: linear, delay: 0.5}, weather: weather, v: v, w: w, valve: valve, y: {column: level, compare: log}}
  start: {x: 0, y: 0}
  unknown: {a: [0, 10]}
