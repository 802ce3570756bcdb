package main

import (
	"context"
	"database/sql"
	"errors"
)

// Store keeps orders. Find returns ErrNotFound for an unknown id.
type Store interface {
	Insert(ctx context.Context, order Order) error
	Find(ctx context.Context, id string) (Order, error)
	Confirm(ctx context.Context, id string) error
	// Unconfirmed returns the ids of at most limit orders.
	Unconfirmed(ctx context.Context, limit int) ([]string, error)
}

// SQLStore speaks the SQL that PostgreSQL and SQLite have in common.
type SQLStore struct{ db *sql.DB }

func NewSQLStore(db *sql.DB) *SQLStore { return &SQLStore{db} }

func (s *SQLStore) Insert(ctx context.Context, o Order) error {
	_, err := s.db.ExecContext(ctx, `INSERT INTO orders (id, item, quantity, status) VALUES ($1, $2, $3, $4)`, o.ID, o.Item, o.Quantity, o.Status)
	return err
}

func (s *SQLStore) Find(ctx context.Context, id string) (Order, error) {
	o := Order{ID: id}
	err := s.db.QueryRowContext(ctx, `SELECT item, quantity, status FROM orders WHERE id = $1`, id).Scan(&o.Item, &o.Quantity, &o.Status)
	if errors.Is(err, sql.ErrNoRows) {
		return Order{}, ErrNotFound
	}
	return o, err
}

func (s *SQLStore) Confirm(ctx context.Context, id string) error {
	_, err := s.db.ExecContext(ctx, `UPDATE orders SET status = $1 WHERE id = $2`, Confirmed, id)
	return err
}

func (s *SQLStore) Unconfirmed(ctx context.Context, limit int) ([]string, error) {
	rows, err := s.db.QueryContext(ctx, `SELECT id FROM orders WHERE status = $1 LIMIT $2`, Placed, limit)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	var ids []string
	for rows.Next() {
		var id string
		if err := rows.Scan(&id); err != nil {
			return nil, err
		}
		ids = append(ids, id)
	}
	return ids, rows.Err()
}
