// Package shoot integrates a plant along a plan, and differentiates it there.
//
// A rollout tracks a reference with a feedback policy, so every trajectory obeys
// the dynamics and the limits on inputs, and an unstable plant does not run away.
// Where the equations are at hand as a graph, rollouts and derivatives are
// compiled, and the derivatives of all stages come from one vector sweep.
// Otherwise the plant's Go functions are called.
package shoot
