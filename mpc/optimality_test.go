package mpc_test

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/prox"
)

// pricedCarts are carts, each with limits of some kinds that bind on the way from p = 3.
func pricedCarts() map[string]mpc.Config {
	with := func(rate float64, limits ...mpc.Limit) mpc.Config {
		config := cart()
		if config.Limits = limits; rate > 0 {
			config.RateLimits = []mpc.RateLimit{{Name: "push", Min: -rate, Max: 1.3 * rate}}
		}
		return config
	}
	push, speed := mpc.Limit{Name: "push", Min: -2.1, Max: 0.9}, mpc.Limit{Name: "v", Min: -1.33, Max: 1}
	carts := map[string]mpc.Config{
		"input": with(0, push), "state": with(0, speed), "rate": with(0.5), "all": with(0.8, push, speed),
		"signal": with(0, mpc.Limit{Name: "power", Min: -1, Max: 2}),
		"soft":   with(0, push, mpc.Limit{Name: "v", Min: -1.2, Max: 1, Price: 2}),
	}
	sparse, linear := with(0, push, speed), with(0, push, speed)
	sparse.Regularizers = []prox.Named{{Of: []string{"push"}, Kind: prox.L1{Weight: 0.2}}}
	linear.Costs = []mpc.Cost{{Name: "p", Price: 1}, {Name: "push", Price: 0.013}}
	carts["l1"], carts["linear program"] = sparse, linear
	return carts
}

// Until t = 2 the supply is 0, and so pins the input to its lower limit. Each step of it would save 3, and after that 1.
func TestLimitsThatPinAnInputAreWorthWhatEasingOneSaves(t *testing.T) {
	c := must(mpc.New(mpc.Config{
		Model: must(model.Parse(model.Equations{
			Inputs: []string{"u"}, Dynamics: equations("x: x + u"), Discrete: true,
			Signals: equations("spare: if(t < 2, 0, 1) - u", "bill: -if(t < 2, 3, 1)*u"),
		})),
		Dt: 1, Horizon: 24,
		Costs:  []mpc.Cost{{Name: "bill", Price: 1}},
		Limits: []mpc.Limit{{Name: "u", Min: 0, Max: inf}, {Name: "spare", Min: 0, Max: inf}},
	}))
	must(c.Step(0, []float64{0}))
	if prices := c.Prices(nil); len(prices) != 1 || prices[0].Name != "spare" || math.Abs(prices[0].Saving-28) > 1e-4 {
		t.Errorf("got %+v", prices)
	}
}

func TestPricesAreTheSlopesOfTheOptimum(t *testing.T) {
	for name, config := range pricedCarts() {
		t.Run(name, func(t *testing.T) {
			solve := func(tolerance float64) *mpc.Controller {
				config.Tolerance = tolerance
				c := must(mpc.New(config))
				if action := must(c.Step(0, []float64{3, 0})); action.Status != mpc.Converged {
					t.Fatal(action.Status)
				}
				return c
			}
			c := solve(0)
			prices := c.Prices(nil)
			if n := testenv.Allocations(nil, func() { prices = c.Prices(prices[:0]) }); n != 0 || len(prices) == 0 {
				t.Errorf("%d prices, with %d allocations", len(prices), n)
			}
			check := func(name string, kind mpc.LimitKind, lower, upper *float64) {
				for side, end := range []*float64{lower, upper} {
					eased := func(by float64) float64 {
						defer func(old float64) { *end = old }(*end)
						*end += by * float64(2*side-1)
						return solve(1e-7).Plan().Objective
					}
					got, want := 0.0, (eased(-1e-4)-eased(1e-4))/2e-4
					if i := slices.IndexFunc(prices, func(p mpc.Price) bool { return p.Name == name && p.Kind == kind && p.Upper == (side == 1) }); i >= 0 {
						got = prices[i].Saving
					}
					within(t, fmt.Sprintf("the price of side %d of the %v of %s", side, kind, name), got, want, 0.01*math.Abs(want)+1e-3)
				}
			}
			for i := range config.Limits {
				l, kind := &config.Limits[i], mpc.HardLimit
				if l.Price > 0 {
					kind = mpc.SoftLimit
				}
				check(l.Name, kind, &l.Min, &l.Max)
			}
			for i := range config.RateLimits {
				check("push", mpc.RateOfChange, &config.RateLimits[i].Min, &config.RateLimits[i].Max)
			}
		})
	}
}

func TestResidualsAreInfiniteUntilMeasured(t *testing.T) {
	c := must(mpc.New(pricedCarts()["all"]))
	must(c.StepBy(time.Unix(0, 0), 0, []float64{3, 0}))
	if r := c.Residuals(); r != (mpc.Residuals{Stationarity: inf, Violation: inf, Complementarity: inf}) || len(c.Prices(nil)) > 0 {
		t.Errorf("with no time to plan: %+v, %+v", r, c.Prices(nil))
	}
	must(c.Step(0.1, []float64{3, 0}))
	if r := c.Residuals(); !(r.Stationarity <= 1e-3 && r.Violation <= 1e-4 && r.Complementarity <= 1e-3) {
		t.Errorf("converged with %+v", r)
	}
}
