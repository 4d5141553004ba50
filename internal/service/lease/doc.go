// Package lease shares plants among processes through one JetStream key-value
// bucket, and keeps each plant's checkpoint there.
//
// A process holds one lease for all its plants, so a thousand plants cost one
// renewal. The bucket has two kinds of key:
//
//	member.ID   a process's lease: how long it lasts, what it can serve, what it holds
//	plant.NAME  the member that holds the plant, its fencing token, and the checkpoint
//
// Every write names the revision that it replaces, and three rules follow.
//
//   - A member acts only until the lease time after it sent its last successful
//     renewal, by its own monotonic clock.
//   - A member that sees a lease stand still for that long ends it, by writing
//     over that revision. Either that write or a late renewal fails.
//   - A plant is taken only from a member whose lease has ended, or who let it
//     go. That raises the token, and makes the old holder's checkpoints fail.
//
// There is no coordinator. All members compute the same division of the plants
// from the leases, and where their views differ for a moment, a write fails.
package lease
