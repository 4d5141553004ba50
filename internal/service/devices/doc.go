// Package devices joins a plant's loop to sensors and actuators that know nothing
// of it: they publish bare values when they like, and obey bare commands.
//
// A [Bus] reaches them over NATS or MQTT. [Readings] gathers what they say between two
// steps of the service's [Clock], and [Commander] sends them the inputs, following
// the last action's plan and then the safe inputs if no other comes.
package devices
