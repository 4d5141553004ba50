# An on/off heat pump warms a floor, which warms a room. It plans a day ahead in quarter
# hours, and stores heat in the floor while power is cheap. The prices are made up.
name: heat-pump
tables:
  tariff: {file: heat-pump-prices.csv, at: hour, values: price, between: hold, period: 48}
inputs: [run, price, weather]
signals:
  cop: 3.2 + 0.08*weather
dynamics:
  floor: (3*cop*run - 0.9*(floor - room)) / 8
  room: (0.9*(floor - room) - 0.22*(room - weather)) / 2

control:
  dt: 0.25
  horizon: 96
  outside:
    price: tariff(t)
    weather: 2 + 4*sin(2*pi*(t - 9)/24)
  economic: 0.25 * 3 * price * run # a quarter hour at 3 kW
  limits:
    room: [20, 23]
  regularizers:
    - {kind: levels, of: [run], values: [0, 1]}
  switching:
    run: {start_price: 0.05, min_on: 4, min_off: 2, max_starts: {count: 4, within: 96}}

simulation:
  steps: 96
  start: {floor: 25, room: 20.5}
