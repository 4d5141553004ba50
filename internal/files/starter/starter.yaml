# Two water tanks: a pump fills the upper one, which drains into the lower one.
# The aim is a level of 1 m in the lower tank, and the upper one must not overflow.
#
# Replace the equations with your plant's. Run `controller check` and `controller sim` on this file after each
# change. Lines that start with "#>" are options: remove those two characters to try one.

version: 1
name: tanks                  # also names the NATS subjects, such as mpc.tanks.action

parameters:                  # constants, in any units that agree; here metres and minutes
  area: 0.5
  outlet: 0.3
inputs: [pump]               # what the controller sets
signals:                     # named expressions; each may use those above it
  spill: outlet * sqrt(upper)
  drain: outlet * sqrt(lower)
dynamics:                    # each state, and its rate of change
  upper: (pump - spill) / area
  lower: (spill - drain) / area

control:
  dt: 0.25                   # the time between two actions
  horizon: 30                # the steps that it looks ahead; cover most of the plant's response
  integrator: rk4            # or implicit, for a stiff plant
  substeps: 1
  cost:                      # each step costs weight*(value - target)^2 + rate*(change)^2
    lower: {target: 1, weight: 10, terminal: 50}
    pump: {rate: 1}
  limits:                    # [min, max]; .inf and -.inf leave a side open
    pump: [0, 1]
    upper: [-.inf, 1.5]
#>  rate_limits:
#>    pump: [-0.2, 0.2]      # the change in one step
#>  offset_free: true        # reach the target even though the model is wrong

estimation:
  measured:                  # the sensors; a state that has none is estimated from the others
    # noise is a standard deviation. A reading outside `valid` counts as missing,
    # and after `max_age` with no good one the pump goes to `safe`.
    upper: {noise: 0.005, valid: [-0.1, 3], max_age: 5}
    lower: {noise: 0.005, valid: [-0.1, 3], max_age: 5}

service:
  safe: {pump: 0}            # when there is no good plan, or no trusted measurement

simulation:
  steps: 100
  start: {upper: 0.2, lower: 0.2}
  kicks: [{step: 50, add: {lower: -0.3}}]
#>  noise: {lower: 0.005}
#>  parameters: {outlet: 0.33}  # the true plant differs from the model

#>fit:                       # for `controller fit`, with a log that has these columns
#>  time: t
#>  columns: {pump: pump, lower: lower}
#>  start: {upper: 0.2, lower: 0.2}
#>  unknown: {area: [0.1, 2], outlet: [0.01, 1]}
