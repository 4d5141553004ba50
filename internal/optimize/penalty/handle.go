package penalty

// Handle is embedded by prox.Operator. Through it this module reaches an
// operator's Sum, and the operator exports no way to do so.
type Handle struct{ sum *Sum }

// Hold returns a Handle of s.
func Hold(s *Sum) Handle { return Handle{s} }

func (h Handle) held() *Sum { return h.sum }

// Of returns the Sum behind a *prox.Operator.
func Of(operator interface{ held() *Sum }) *Sum { return operator.held() }
