# Two arms turn an object that they both hold. After GRAMPC's examples/Robot, with limits of zero width for its
# path equalities, and a terminal weight for its end point.
name: dual-arm
inputs: [u1, u2, u3, u4, u5, u6]
signals:
  gap_x: 0.5*(cos(q1) + cos(q4)) + 0.3*(cos(q1 + q2) + cos(q4 + q5)) + 0.2*(cos(q1 + q2 + q3) + cos(q4 + q5 + q6)) - 1
  gap_y: 0.5*(sin(q1) + sin(q4)) + 0.3*(sin(q1 + q2) + sin(q4 + q5)) + 0.2*(sin(q1 + q2 + q3) + sin(q4 + q5 + q6))
  gap_turn: q1 + q2 + q3 - q4 - q5 - q6
dynamics: {q1: u1, q2: u2, q3: u3, q4: u4, q5: u5, q6: u6}
control:
  dt: 0.5
  horizon: 20
  cost:
    q1: {target: -pi/2, terminal: 1000}
    q2: {target: pi/2, terminal: 1000}
    q3: {terminal: 1000}
    q4: {target: pi/2, terminal: 1000}
    q5: {target: -pi/2, terminal: 1000}
    q6: {terminal: 1000}
    u1: &effort {weight: 0.5}
    u2: *effort
    u3: *effort
    u4: *effort
    u5: *effort
    u6: *effort
  limits: {u1: &speed [-1, 1], u2: *speed, u3: *speed, u4: *speed, u5: *speed, u6: *speed, gap_x: [0, 0], gap_y: [0, 0], gap_turn: [0, 0]}
simulation:
  steps: 40
  start: {q1: pi/2, q2: -pi/2, q3: 0, q4: -pi/2, q5: pi/2, q6: 0}
