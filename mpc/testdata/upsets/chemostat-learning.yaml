# A fermenter whose substrate is not measured, and whose rate of growth is learned.
parameters: {mum: 0.48, Km: 1.2, Ki: 22, Pm: 50, Y: 0.4}
inputs: [D, Sf]
signals: {mu: mum*(1-P/Pm)*S/(Km+S+S^2/Ki)}
dynamics: {X: (mu-D)*X, S: D*(Sf-S)-mu*X/Y, P: -D*P+(2.2*mu+0.2)*X}
control:
  dt: 0.5
  horizon: 30
  substeps: 4
  economic: -D*P + 0.02*D*Sf
  cost: {D: {target: 0.15, rate: 20}, Sf: {target: 20, rate: 0.01}}
  limits: {D: [0.02, 0.4], Sf: [5, 40], X: [4, .inf]}
simulation: {steps: 50, start: {X: 6, S: 5, P: 19}, noise: {X: 0.05, P: 0.1}, parameters: {mum: 0.44}}
estimation:
  measured: {X: 0.05, P: 0.1}
  learn: [mum]
