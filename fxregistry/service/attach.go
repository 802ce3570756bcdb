package service

import (
	"context"
	"errors"
	"time"
)

// WhileRunning offers something for just as long as the service is running, such as
// its handlers on a bus. attach must not block. It is called once the service is ready
// and before its dependants start, and again after each restart.
//
// detach is called when the service fails, or before its Run is cancelled and its Stop
// called. It gets half of the time for stopping.
//
// With this option a value needs none of Start, Run and Stop.
func WhileRunning(attach func() (detach func(context.Context) error, _ error)) Option {
	return func(s *settings) { s.attach = append(s.attach[:len(s.attach):len(s.attach)], attach) }
}

// comeUp makes the service count as running.
func (c *cycle) comeUp() (ok bool) {
	for _, attach := range c.n.attach {
		err := <-call(c.work, func(context.Context) error {
			detach, err := attach()
			if err == nil {
				c.attached = append(c.attached, detach)
			}
			return err
		})
		if err != nil {
			c.fault(err)
			return false
		}
	}
	c.r.post(func() { c.r.cameUp(c.n) })
	return true
}

// detach keeps its errors for shutDown to report.
func (c *cycle) detach(limit time.Duration) {
	if len(c.attached) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(c.r.base, limit/2)
	defer cancel()
	patience, release := context.WithTimeout(c.r.late, limit*3/4)
	defer release()
	for _, detach := range c.attached {
		var err error
		select {
		case err = <-call(ctx, detach):
		case <-patience.Done():
			err = timeout{"what WhileRunning attached has not been detached; abandoned"}
		}
		c.detachErr = errors.Join(c.detachErr, err)
	}
	c.attached = nil
}
