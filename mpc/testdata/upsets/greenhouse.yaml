# A greenhouse trades heat and carbon dioxide for growth.
parameters: {To: 5, sun: 0}
inputs: [heat, vent, co2]
signals: {ph: 1e-3*sun*C/(C+400)*exp(-((T-24)/12)^2)}
dynamics: {T: (heat+0.4*sun-(6+40*vent)*(T-To))/30, C: co2 - (0.2+3*vent)*(C-400) - 600*ph}
control:
  dt: 0.25
  horizon: 48
  outside: {To: 8+5*sin(2*pi*(t-9)/24), sun: 300*(1+sin(2*pi*(t-6)/24))^2/2}
  economic: 0.0004*heat+0.0001*co2-2*ph
  limits: {heat: [0, 150], vent: [0, 1], co2: [0, 600], C: [-.inf, 1200]}
  soft_limits: {T: {min: 14, max: 28, price: 0.5}}
simulation: {steps: 70, start: {T: 15, C: 500}}
