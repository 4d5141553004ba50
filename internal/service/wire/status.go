package wire

// State says what a process is doing for a plant.
type State string

// The states.
const (
	Standby State = "standby" // another process holds the plant, or the lease has run out
	Waiting State = "waiting" // no measurement has come yet
	Active  State = "active"
	Silent  State = "silent" // measurements have stopped
)

// Counts are a plant's counters since the process began.
type Counts struct {
	Measurements uint64            `json:"measurements"` // accepted
	Actions      uint64            `json:"actions"`
	Skipped      uint64            `json:"skipped"`  // overtaken, and so not solved
	Dropped      uint64            `json:"dropped"`  // of those, not filtered either
	Repeated     uint64            `json:"repeated"` // answered with the same action again
	Failed       uint64            `json:"failed"`   // actions of a solve that broke down
	Safe         uint64            `json:"safe"`     // actions that gave the safe input
	Unsent       uint64            `json:"unsent"`   // actions held back, for want of a link or a lease
	Refused      map[Reason]uint64 `json:"refused"`
}

// Devices counts a plant's messages from and to devices.
type Devices struct {
	Readings   uint64 `json:"readings"`
	Replayed   uint64 `json:"replayed"` // retained or repeated, and so not used
	Unreadable uint64 `json:"unreadable"`
	Commands   uint64 `json:"commands"`
	Unsent     uint64 `json:"unsent"` // commands that a later one overtook while the link was down
	// Of the last unreadable message.
	LastAddress string `json:"last_address,omitempty"`
	LastCause   string `json:"last_cause,omitempty"`
}

// Solves describes the time that the steps took, in microseconds.
type Solves struct {
	Last float64 `json:"last"`
	Mean float64 `json:"mean"`
	Max  float64 `json:"max"`
}

// Summary is the part of a plant's status that is cheap to get for a whole fleet.
type Summary struct {
	Name        string `json:"name"`
	State       State  `json:"state"`
	Mode        string `json:"mode"`
	T           Number `json:"t"`
	Age         Number `json:"age_s"` // since the last measurement
	Seq         uint64 `json:"seq"`
	Token       uint64 `json:"token,omitempty"`
	Status      string `json:"status,omitempty"` // of the last action
	Fault       string `json:"fault,omitempty"`
	Safe        bool   `json:"safe,omitempty"`
	Shadow      bool   `json:"shadow,omitempty"`
	OwnClock    bool   `json:"own_clock,omitempty"` // it has sensors, and the service keeps its time
	Engine      string `json:"engine"`
	LastFailure string `json:"last_failure,omitempty"` // the fault of the last step that failed
	LastRefusal string `json:"last_refusal,omitempty"`
	Ignored     string `json:"ignored,omitempty"` // a name that is measured but is not a channel
	Counts      Counts `json:"counts"`
	Solve       Solves `json:"solve_us"`

	Devices   Devices           `json:"devices,omitzero"`
	Sensors   map[string]Sensor `json:"sensors,omitempty"`
	Forecasts map[string]Span   `json:"forecasts,omitempty"`
	Dormant   []string          `json:"dormant,omitempty"` // settings that the problem file has no place for
}

// SensorOK is the state of a sensor with no fault. The others are "missing", "invalid" and "stuck".
const SensorOK = "ok"

// Sensor is the health of one measured value.
type Sensor struct {
	State   string `json:"state"`
	Age     Number `json:"age"`               // of its last good reading, in plant time
	Expired bool   `json:"expired,omitempty"` // that is past its max_age
}

// Span is how far a forecast reaches, in plant time.
type Span struct {
	From   Number `json:"from"`
	Until  Number `json:"until"`
	RunOut bool   `json:"run_out"`
}

// Status is the reply to every operator's request.
type Status struct {
	Summary
	Inputs          map[string]Number      `json:"inputs"`
	Estimate        map[string]Number      `json:"estimate"`
	Deviation       map[string]Number      `json:"deviation,omitempty"`
	PredictionError map[string]Number      `json:"prediction_error,omitempty"`
	Targets         map[string]Number      `json:"targets"`
	Weights         map[string]CostWeights `json:"weights"`
	Limits          map[string][2]Number   `json:"limits"`
	Parameters      map[string]Number      `json:"parameters"`
	Horizon         int                    `json:"horizon"`
	Until           *float64               `json:"until,omitempty"`
}

// CostWeights are the weights of one cost.
type CostWeights struct {
	Weight   float64 `json:"weight"`
	Terminal float64 `json:"terminal"`
	Rate     float64 `json:"rate"`
}
