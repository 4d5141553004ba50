# Swing up two links on a cart, and carry them past a post. After do-mpc's examples/double_inverted_pendulum.
parameters: {h: [1, 0.15, 0.05, 0.2/3, 0.025, 0.05/3, 0.15*9.80665, 0.05*9.80665]}
inputs: [force]
algebraic:
  dv: h[1]*dv + h[2]*cos(a1)*dw1 + h[3]*cos(a2)*dw2 = force + h[2]*w1^2*sin(a1) + h[3]*w2^2*sin(a2)
  dw1: h[2]*cos(a1)*dv + h[4]*dw1 + h[5]*cos(a1 - a2)*dw2 = h[7]*sin(a1) - h[5]*w2^2*sin(a1 - a2)
  dw2: h[3]*cos(a2)*dv + h[5]*cos(a1 - a2)*dw1 + h[6]*dw2 = h[8]*sin(a2) + h[5]*w1^2*sin(a1 - a2)
signals:
  potential: h[7]*cos(a1) + h[8]*cos(a2)
  kinetic: (h[1]*v^2 + h[4]*w1^2 + h[6]*w2^2)/2 + v*(h[2]*cos(a1)*w1 + h[3]*cos(a2)*w2) + h[5]*cos(a1 - a2)*w1*w2
  gap[i=1..3]: sqrt((x + 0.5*((i > 1)*sin(a1) + (i > 2)*sin(a2)))^2 + (0.5*((i > 1)*cos(a1) + (i > 2)*cos(a2)) - 0.6)^2)
dynamics: {x: v, a1: w1, a2: w2, v: dv, w1: dw1, w2: dw2}
control:
  dt: 0.04
  horizon: 100
  substeps: 2
  cost: {x: {target: "if(t < 4.02, -0.8, 0.8)", weight: 10}, potential: {price: -1}, force: {rate: 0.1}}
  terminal_economic: kinetic - potential
  limits: {force: [-4, 4], gap: [0.315, .inf]}
simulation: {steps: 184, start: {x: 0, a1: 0.9*pi, a2: 0.9*pi, v: 0, w1: 0, w2: 0}}
