package solvertest

import "math"

// Smooth returns problems that are not convex, and whose equations have two derivatives.
func Smooth() []*Case {
	inf := math.Inf(1)
	return []*Case{
		{
			Name: "pendulum", Dt: 0.05, Horizon: 15,
			States: []Variable{
				{Name: "angle", Equation: "rate", Start: 0.5, Weight: 1, Terminal: 10},
				{Name: "rate", Equation: "9.81*sin(angle) + torque", Weight: 0.01, Hard: Interval{-0.8, 0.8}},
			},
			Inputs: []Variable{{Name: "torque", Weight: 0.001, Hard: Interval{-7, 7}}},
		},
		{
			Name: "fishery", Dt: 0.3, Horizon: 20,
			States: []Variable{
				{Name: "prey", Equation: "prey*(1 - hunters - 0.4*catch)", Start: 0.5, Target: 1, Weight: 1},
				{Name: "hunters", Equation: "hunters*(prey - 1 - 0.2*catch)", Start: 0.7, Target: 1, Weight: 1},
			},
			Inputs: []Variable{{Name: "catch", Weight: 0.01, L1: 0.05, Hard: Interval{0, 1}}},
		},
		{
			Name: "charger", Dt: 60, Horizon: 16,
			States: []Variable{
				{Name: "charge", Equation: "current/3600", Start: 0.1, Target: 0.9, Weight: 100},
				{Name: "heat", Equation: "(0.05*current^2 - (heat - 25)/4)/80", Start: 25, Soft: Interval{-inf, 30}, SoftPrice: 10},
			},
			Inputs:  []Variable{{Name: "current", Hard: Interval{0, 8}}},
			Signals: []Variable{{Name: "volts", Equation: "3.3 + 0.9*charge + 0.05*current - 0.2*exp(-10*charge)", Hard: Interval{0, 4.1}}},
		},
		{
			Name: "pump", Dt: 1, Horizon: 16,
			States:  []Variable{{Name: "level", Equation: "flow - 0.3*sqrt(level)", Start: 1, Hard: Interval{0.5, 3}}},
			Inputs:  []Variable{{Name: "flow", Hard: Interval{0, 1}}},
			Signals: []Variable{{Name: "bill", Equation: "(1.2 + sin(t/4))*(flow^3 + flow*level)", Price: 1}},
		},
		{
			Name: "orbit", Dt: 0.3, Horizon: 14,
			States: []Variable{
				{Name: "radius", Equation: "climb", Start: 1, Target: 1.3, Terminal: 100},
				{Name: "climb", Equation: "speed^2/radius - 1/radius^2 + out", Terminal: 100},
				{Name: "speed", Equation: "ahead - climb*speed/radius", Start: 1, Target: 0.877, Terminal: 100},
			},
			Inputs:  []Variable{{Name: "out", Weight: 1}, {Name: "ahead", Weight: 1}},
			Signals: []Variable{{Name: "thrust", Equation: "out^2 + ahead^2", Hard: Interval{-inf, 0.0016}}},
		},
		Robot(2.5, 0.8, true),
	}
}

// Robot returns a wheeled robot at the origin, which faces along x and is sent to a goal.
// There may be a post of radius 0.4 in its way, at x = 1.2 and y = 0.
func Robot(x, y float64, post bool) *Case {
	c := &Case{
		Name: "robot", Dt: 0.2, Horizon: 16,
		States: []Variable{
			{Name: "x", Equation: "speed*cos(heading)", Target: x, Weight: 1, Terminal: 10},
			{Name: "y", Equation: "speed*sin(heading)", Target: y, Weight: 1, Terminal: 10},
			{Name: "heading", Equation: "turn"},
		},
		Inputs: []Variable{{Name: "speed", Weight: 0.1, Hard: Interval{0, 1}}, {Name: "turn", Weight: 0.1, Hard: Interval{-2, 2}}},
	}
	if post {
		c.Signals = []Variable{{Name: "clearance", Equation: "(x - 1.2)^2 + y^2", Hard: Interval{0.16, math.Inf(1)}}}
	}
	return c
}
