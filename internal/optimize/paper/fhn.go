package paper

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
	"gonum.org/v1/gonum/floats"
)

// FHNTruth is the parameter vector behind the data: a Van der Pol oscillator.
var FHNTruth = [...]float64{0, 0.2, 1, 0, 0}

const (
	unknowns = len(FHNTruth)
	substeps = 10 // of RK4, from row to row
)

// FHN is the fit of the five parameters of the FitzHugh-Nagumo equations to
// samples of both states, from (V, W) = (2, 0). It serves one goroutine.
type FHN struct {
	Time []float64
	Data []float64 // V and W of each time in turn

	stepper             *ode.Stepper
	state               [2]float64
	step                [2 * (2 + unknowns)]float64
	residuals, jacobian []float64
}

// NewFHN simulates the truth every 0.2 from 0 to 20, and adds noise of standard deviation 0.1.
func NewFHN(seed uint64) (*FHN, error) {
	time := floats.Span(make([]float64, 101), 0, 20)
	p, err := newFHN(time, make([]float64, 2*len(time)))
	if err != nil {
		return nil, err
	}
	p.Residuals(p.residuals, FHNTruth[:])
	random := rand.New(rand.NewPCG(seed, 2))
	for k, clean := range p.residuals {
		p.Data[k] = clean + 0.1*random.NormFloat64()
	}
	return p, nil
}

// LoadFHN reads a CSV file with a header and the columns t, V and W.
func LoadFHN(path string) (*FHN, error) {
	rows, err := readTable(path, true, 3)
	if err != nil {
		return nil, err
	}
	var data []float64
	for k, row := range rows {
		if k > 0 && row[0] <= rows[k-1][0] {
			return nil, fmt.Errorf("%s: row %d: the time does not increase", path, k+2)
		}
		data = append(data, row[1:]...)
	}
	return newFHN(column(rows, 0), data)
}

func newFHN(time, data []float64) (*FHN, error) {
	equations := model.Equations{Dynamics: []model.Equation{
		{Name: "V", Expression: "(V - V^3/3 - W + x1) / x2"},
		{Name: "W", Expression: "x2 * (x3*V - x4*W + x5)"},
	}}
	var vary []model.Variable
	for i := range unknowns {
		equations.Parameters = append(equations.Parameters, model.Parameter{Name: fmt.Sprint("x", i+1), Value: 1})
		vary = append(vary, model.Variable{Kind: model.Param, Index: i})
	}
	plant, err := model.Parse(equations)
	if err != nil {
		return nil, err
	}
	evaluator, err := plant.NewVaryingEvaluator(vary...)
	if err != nil {
		return nil, err
	}
	stepper, err := ode.NewStepper(evaluator, ode.RK4, substeps)
	if err != nil {
		return nil, err
	}
	return &FHN{
		Time: time, Data: data, stepper: stepper,
		residuals: make([]float64, len(data)), jacobian: make([]float64, len(data)*unknowns),
	}, nil
}

// Residuals sets dst to the model minus the data.
func (p *FHN) Residuals(dst, x []float64) {
	p.state = [2]float64{2, 0}
	for k, t := range p.Time {
		if k > 0 {
			p.stepper.Step(p.state[:], p.Time[k-1], t-p.Time[k-1], p.state[:], x)
		}
		floats.SubTo(dst[2*k:][:2], p.state[:], p.Data[2*k:][:2])
	}
}

// Jacobian sets dst to the derivatives of the residuals, row by row.
func (p *FHN) Jacobian(dst, x []float64) {
	p.state = [2]float64{2, 0}
	clear(dst[:2*unknowns])
	for k := 1; k < len(p.Time); k++ {
		p.stepper.Sensitivities(p.state[:], p.step[:], p.Time[k-1], p.Time[k]-p.Time[k-1], p.state[:], x)
		before := dst[2*(k-1)*unknowns:]
		for r := range 2 {
			step := p.step[r*(2+unknowns):]
			for i := range unknowns {
				dst[(2*k+r)*unknowns+i] = step[0]*before[i] + step[1]*before[unknowns+i] + step[2+i]
			}
		}
	}
}

// Func returns half the sum of the squared residuals, or NaN where the integration breaks down.
func (p *FHN) Func(x []float64) float64 {
	p.Residuals(p.residuals, x)
	if f := floats.Dot(p.residuals, p.residuals) / 2; !math.IsInf(f, 0) {
		return f
	}
	return math.NaN()
}

// Grad sets dst to the gradient of Func.
func (p *FHN) Grad(dst, x []float64) {
	p.Residuals(p.residuals, x)
	p.Jacobian(p.jacobian, x)
	clear(dst)
	for k, r := range p.residuals {
		floats.AddScaled(dst, r, p.jacobian[k*unknowns:][:unknowns])
	}
}
