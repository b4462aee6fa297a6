// Package fair shares out something that is bounded, so that no one holder can take it all.
package fair

import "sync"

// FreeBytes of each message are not counted, so that large messages cannot crowd out ordinary ones.
const FreeBytes = 16 << 10

// Admits is the rule: the last eighth of the capacity is kept for holders who would have at most a sixty-fourth.
func Admits(capacity, used, held, more int64) bool {
	return used+more <= capacity-capacity/8 || used+more <= capacity && held+more <= max(capacity/64, 1)
}

// Pool is safe for concurrent use.
type Pool struct {
	capacity int64

	mu   sync.Mutex
	used int64
	held map[string]int64
}

// NewPool makes one that nobody holds any of.
func NewPool(capacity int64) *Pool { return &Pool{capacity: capacity, held: map[string]int64{}} }

// Capacity is what the pool was made with.
func (p *Pool) Capacity() int64 { return p.capacity }

// Used is what all leases hold together.
func (p *Pool) Used() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.used
}

// Lease returns one that holds nothing yet.
func (p *Pool) Lease(holder string) Lease { return Lease{pool: p, holder: holder} }

// Lease is part of a pool. It is for one goroutine at a time. The zero value counts nothing, and refuses nothing.
type Lease struct {
	pool   *Pool
	holder string
	size   int64
}

// Resize reports whether the lease now has the given size. Shrinking always works, and a negative size is 0.
func (l *Lease) Resize(size int64) bool { return l.set(size, false) }

// Force is Resize for what exists already. It may overfill the pool, which then refuses others until it has room.
func (l *Lease) Force(size int64) { l.set(size, true) }

// Release gives it all back.
func (l *Lease) Release() { l.set(0, true) }

func (l *Lease) set(size int64, force bool) bool {
	p, more := l.pool, max(size, 0)-l.size
	if p == nil || more == 0 {
		return true
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if more > 0 && !force && !Admits(p.capacity, p.used, p.held[l.holder], more) {
		return false
	}
	p.used, l.size = p.used+more, l.size+more
	if p.held[l.holder] += more; p.held[l.holder] == 0 {
		delete(p.held, l.holder)
	}
	return true
}
