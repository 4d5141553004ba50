// Package plant holds the insides of a model: its names, its equations as a
// graph or as Go functions, and the programs compiled from them.
//
// The public model.Model is a [Def] under another name, so the library's own
// packages reach the insides with a conversion, and users cannot.
package plant
