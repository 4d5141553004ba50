# A home battery and solar panels on an hourly tariff. After the README of Open Climate Fix's solar-and-storage.
discrete: true
parameters: {efficiency: 0.95}
tables:
  tariff: {at: [0, 6, 9, 10, 12, 14, 16, 17, 18, 19], values: [30, 40, 50, 40, 30, 40, 50, 60, 40, 30], between: hold, period: 24}
  sun: {at: [0, 8, 10, 14, 16], values: [0, 2, 4, 2, 0], between: hold, period: 24}
inputs: [buy, sell, divert]
signals: {charging: buy + divert, spare_sun: sun(t) - divert, export: sun(t) + sell}
dynamics: {stored: stored + efficiency*buy + divert - sell/efficiency}
control:
  dt: 1
  horizon: 24
  economic: tariff(t)*(buy - sell - spare_sun)
  limits: {buy: [0, 1], sell: [0, 1], divert: [0, .inf], stored: [0, 1], charging: [-.inf, 1], spare_sun: [0, .inf], export: [-.inf, 4]}
simulation: {steps: 18, start: {stored: 0}}
