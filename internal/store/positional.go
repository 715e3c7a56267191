package store

import "context"

// Read is Get with the results in the order of the keys.
func (s *Store) Read(ctx context.Context, keys ...Key) ([][]Entry, error) {
	return inOrder(ctx, s, keys)
}

// Read is Get with the results in the order of the keys.
func (tx *Txn) Read(ctx context.Context, keys ...Key) ([][]Entry, error) {
	return inOrder(ctx, tx, keys)
}

// Read is Get with the results in the order of the keys.
func (v View) Read(ctx context.Context, keys ...Key) ([][]Entry, error) {
	return inOrder(ctx, v, keys)
}

func inOrder(ctx context.Context, from Reader, keys []Key) ([][]Entry, error) {
	result, err := from.Get(ctx, keys...)
	if err != nil {
		return nil, err
	}
	found := make([][]Entry, len(keys))
	for i, key := range keys {
		found[i] = result.Entries(key)
	}
	return found, nil
}
