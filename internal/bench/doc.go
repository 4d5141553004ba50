// Package bench measures the controller on the problem files under examples, and says how a run is judged.
//
// Unless a section says otherwise, a step's time is its least over repeats of the whole closed loop, which
// removes the operating system's interruptions and keeps all of the controller's work. The cold step is the
// first one, and the warm steps are the others.
//
// times.json holds acados's times and settings, with the yardstick's time in the same run. docs/performance.md
// says how they were taken.
package bench
