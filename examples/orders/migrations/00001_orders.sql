-- +goose Up
CREATE TABLE orders (
    id       TEXT PRIMARY KEY,
    item     TEXT NOT NULL,
    quantity INTEGER NOT NULL CHECK (quantity > 0),
    status   TEXT NOT NULL
);
CREATE INDEX orders_by_status ON orders (status);

-- +goose Down
DROP TABLE orders;
