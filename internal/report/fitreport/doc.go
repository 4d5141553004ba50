// Package fitreport presents the result of a fit: as JSON, as a summary with
// advice on what to do next, and as a picture of the model over the data.
package fitreport
