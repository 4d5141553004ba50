// Package lease shares plants among processes through one JetStream key-value
// bucket, and keeps each plant's checkpoint there.
//
// A process holds one lease for all its plants, so a thousand plants cost one
// renewal. The bucket has these keys:
//
//	member.ID        a process's lease: how long it lasts, what it can serve, what it holds
//	plant.NAME       the deed: the member that holds the plant, its fencing token, and the checkpoint
//	part.NAME.ID.N   a piece of a checkpoint that is too large for one message
//	kept.NAME.TOKEN  in pieces too, a checkpoint that the holder with that token could not use whole
//
// Every write of a lease or a deed names the revision that it replaces, and
// these rules follow.
//
//   - A member acts only until the lease time after it sent its last successful
//     renewal, by its own monotonic clock.
//   - A member that sees a lease stand still for that long, while its own
//     renewals go through, ends it by writing over that revision. Either that
//     write or a late renewal fails.
//   - A plant is taken only from a member whose lease has ended, or who let it
//     go. That raises the token, and makes the old holder's checkpoints fail.
//   - A server that crashes may forget writes. So a lease alone proves nothing
//     after it has lapsed, or after the link to an unreplicated bucket has
//     broken: the member takes its plants anew, or reads their deeds, first.
//
// Two cases need no renewal, so that a full disk stops no plant. A bucket that
// takes nobody's writes cannot end a lease, and the member acts while it sees
// that. And the lease of a member that hosts the server lasts as long as that
// server does.
//
// There is no coordinator. All members compute the same division of the plants
// from the leases, and where their views differ for a moment, a write fails.
// They also tell each other what operators have set, so that this outlives the bucket.
package lease
