package fair

import "testing"

func TestOneHolderCannotTakeItAll(t *testing.T) {
	pool := NewPool(640)
	greedy, more, modest := pool.Lease("greedy"), pool.Lease("greedy"), pool.Lease("modest")
	if greedy.Resize(561) || !greedy.Resize(560) || more.Resize(1) {
		t.Fatal("one holder must get seven eighths, over all its leases")
	}
	if modest.Resize(11) || !modest.Resize(10) {
		t.Fatal("another must still get a sixty-fourth")
	}
	if more.Force(100); modest.Resize(11) || !modest.Resize(5) || modest.Resize(6) || pool.Used() != 665 {
		t.Fatal("an overfull pool must only shrink")
	}
	for _, lease := range []*Lease{&greedy, &more, &modest, &modest} {
		lease.Release()
	}
	if pool.Used() != 0 || len(pool.held) != 0 {
		t.Errorf("%d is left, with %v", pool.Used(), pool.held)
	}
}
