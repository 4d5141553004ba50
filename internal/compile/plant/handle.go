package plant

// Handle is embedded by model.Model. Through it this module reaches a model's
// Def, and the model exports no way to do so.
type Handle struct{ def *Def }

func (h *Handle) handle() *Handle { return h }

// holder is a *model.Model.
type holder interface{ handle() *Handle }

// blank is the plant of a zero model. It has no states, so constructors refuse it.
var blank = New(Spec{})

// Of returns the plant behind a model.
func Of(model holder) *Def {
	if def := model.handle().def; def != nil {
		return def
	}
	return blank
}

// Fill puts def behind a new model, and returns that model.
func Fill[M holder](model M, def *Def) M {
	model.handle().def = def
	return model
}
