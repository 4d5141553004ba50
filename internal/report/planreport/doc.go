// Package planreport solves a problem file once, and shows the plan: as text, JSON, CSV or a picture.
package planreport
