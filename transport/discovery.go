package transport

import (
	"crypto/rand"
	"encoding/json"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"github.com/proxmpc/proxmpc/internal/service/wire"
)

const (
	serviceName     = "mpc"
	protocolVersion = "1.0.0"
	maxListed       = 1000 // plants named in the metadata
)

// announce answers the discovery requests of NATS's micro conventions. The
// micro package's own service cannot give up an endpoint, as a holder must
// when a plant moves, so only its subjects and types are used.
func (s *Service) announce() error {
	id, started := rand.Text(), time.Now().UTC()
	for verb, describe := range map[micro.Verb]func(micro.ServiceIdentity) any{
		micro.PingVerb: func(who micro.ServiceIdentity) any {
			return micro.Ping{ServiceIdentity: who, Type: micro.PingResponseType}
		},
		micro.InfoVerb:  func(who micro.ServiceIdentity) any { return s.info(who) },
		micro.StatsVerb: func(who micro.ServiceIdentity) any { return s.stats(who, started) },
	} {
		for _, scope := range [][2]string{{"", ""}, {serviceName, ""}, {serviceName, id}} {
			subject, err := micro.ControlSubject(verb, scope[0], scope[1])
			if err != nil {
				return err
			}
			sub, err := s.nc.Subscribe(subject, func(msg *nats.Msg) {
				if reply, err := json.Marshal(describe(s.identity(id))); err == nil && s.mayReplyTo(msg.Reply) {
					_ = msg.Respond(reply) // with the link down, the sender times out
				}
			})
			if err != nil {
				return err
			}
			s.discovery = append(s.discovery, sub)
		}
	}
	return nil
}

func (s *Service) identity(id string) micro.ServiceIdentity {
	var held []string
	for _, p := range s.plants {
		if p.summary().State != wire.Standby {
			held = append(held, p.name)
		}
	}
	return micro.ServiceIdentity{Name: serviceName, ID: id, Version: protocolVersion, Metadata: map[string]string{
		"serves": strconv.Itoa(len(s.plants)),
		"holds":  strconv.Itoa(len(held)),
		"plants": strings.Join(held[:min(len(held), maxListed)], " "),
	}}
}

// endpointSubject is a lone plant's own subject, or else a wildcard.
func (s *Service) endpointSubject(verb string) string {
	if len(s.plants) == 1 {
		return subject(s.plants[0].name, verb)
	}
	return subject("*", verb)
}

func (s *Service) info(who micro.ServiceIdentity) micro.Info {
	info := micro.Info{ServiceIdentity: who, Type: micro.InfoResponseType, Description: "Nonlinear model predictive control"}
	for _, e := range endpoints {
		info.Endpoints = append(info.Endpoints, micro.EndpointInfo{
			Name: e.verb, Subject: s.endpointSubject(e.verb), Metadata: map[string]string{"description": e.description},
		})
	}
	return info
}

func (s *Service) stats(who micro.ServiceIdentity, started time.Time) micro.Stats {
	stats := micro.Stats{ServiceIdentity: who, Type: micro.StatsResponseType, Started: started}
	for i, e := range endpoints {
		sum := &micro.EndpointStats{Name: e.verb, Subject: s.endpointSubject(e.verb)}
		for _, p := range s.plants {
			u := &p.usage[i]
			sum.NumRequests += int(u.requests.Load())
			sum.NumErrors += int(u.errors.Load())
			sum.ProcessingTime += time.Duration(u.busy.Load())
			if last := u.lastError.Load(); last != nil {
				sum.LastError = *last
			}
			if i == 0 { // a measurement's real work is done after its handler returns
				summary := p.summary()
				sum.ProcessingTime += time.Duration(summary.Solve.Mean * float64(summary.Counts.Actions) * float64(time.Microsecond))
			}
		}
		sum.AverageProcessingTime = sum.ProcessingTime / time.Duration(max(sum.NumRequests, 1))
		stats.Endpoints = append(stats.Endpoints, sum)
	}
	return stats
}

// usage counts what one endpoint of one plant has handled.
type usage struct {
	requests, errors, busy atomic.Int64
	lastError              atomic.Pointer[string]
}

func (u *usage) add(took time.Duration, err error) {
	u.requests.Add(1)
	u.busy.Add(int64(took))
	if err != nil {
		u.errors.Add(1)
		u.lastError.Store(new(err.Error()))
	}
}
