package model_test

import (
	"fmt"
	"log"

	"github.com/proxmpc/proxmpc/model"
)

func Example() {
	tank, err := model.Parse(model.Equations{
		Parameters: []model.Parameter{{Name: "valve", Value: 0.5}},
		Inputs:     []string{"inflow"},
		Dynamics:   []model.Equation{{Name: "level", Expression: "inflow - valve*sqrt(level)"}},
	})
	if err != nil {
		log.Fatal(err)
	}
	level, inflow := []float64{4}, []float64{3}
	rate, slopes := make([]float64, 1), make([]float64, 2)
	e := tank.NewEvaluator()
	e.Derivative(rate, 0, level, inflow)
	e.Jacobian(slopes, 0, level, inflow)
	fmt.Println(rate, slopes)
	// Output: [2] [-0.125 1]
}

func ExampleFromFuncs() {
	room, err := model.FromFuncs(model.Funcs{
		States:     []string{"T"},
		Inputs:     []string{"heat"},
		Parameters: []model.Parameter{{Name: "loss", Value: 0.1}},
		Dynamics: func(dst []float64, _ float64, x, u, p []float64) {
			dst[0] = u[0] - p[0]*x[0]
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	slopes := make([]float64, 2)
	room.NewEvaluator().Jacobian(slopes, 0, []float64{20}, []float64{1})
	fmt.Printf("%.6f\n", slopes)
	// Output: [-0.100000 1.000000]
}

func ExampleTable_Func() {
	tariff, err := model.Table{
		At: [][]float64{{0, 7, 22}}, Values: []float64{0.1, 0.3, 0.15}, Between: model.Hold, Period: []float64{24},
	}.Func()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(tariff(6, 0), tariff(7, 0), tariff(23, 0), tariff(24+8, 0))
	// Output: 0.1 0.3 0.15 0.3
}
