# A fed batch in a cooled tank. Feeding faster makes more product, and more heat than the jacket can take away, so the
# best plan runs on the limit of the temperature. The heat and the speed of the reaction are known only to 25%.
# Time is in hours.
name: reactor
parameters: {heat: 60, speed: 2, cooling: 3}
inputs: [feed, jacket]
signals:
  reaction: speed * exp(0.05*(temperature - 70)) * reactant
dynamics:
  reactant: feed - reaction
  product: reaction
  temperature: heat*reaction - cooling*(temperature - jacket)

control:
  dt: 0.05
  horizon: 20
  substeps: 2
  cost:
    feed: {rate: 0.02}
    jacket: {rate: 1.0e-4}
  terminal_economic: -product
  limits:
    feed: [0, 4]
    jacket: [30, 80]
    temperature: [-.inf, 80]
  scenarios:
    heat: [45, 60, 75]
    speed: [1.5, 2, 2.5]

simulation:
  steps: 60
  start: {reactant: 0, product: 0, temperature: 60}
  parameters: {heat: 72, speed: 2.4}
