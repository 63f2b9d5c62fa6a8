-- The tables that every format has. Users read them and the views, so all keep to what SQLite 3.9 understands.

CREATE TABLE origin (
    key   TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

CREATE TABLE microgrids (
    name TEXT PRIMARY KEY
);

CREATE TABLE runs (
    id     INTEGER PRIMARY KEY,
    name   TEXT NOT NULL,
    opened TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ')),
    closed TEXT
);
CREATE UNIQUE INDEX open_runs ON runs (name) WHERE closed IS NULL;

CREATE TABLE messages (
    id           INTEGER PRIMARY KEY,
    run_id       INTEGER NOT NULL REFERENCES runs,
    horizon      INTEGER NOT NULL,
    stored       TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ')),
    superseded   INTEGER NOT NULL DEFAULT 0,
    request_type TEXT NOT NULL,
    reply_type   TEXT NOT NULL,
    request      TEXT NOT NULL,
    reply        TEXT NOT NULL,
    checksum     BLOB NOT NULL
);
CREATE INDEX messages_by_horizon ON messages (run_id, horizon);

-- An open run is its checkpoint, followed by its messages after message_id.
CREATE TABLE checkpoints (
    run_id     INTEGER PRIMARY KEY REFERENCES runs,
    message_id INTEGER NOT NULL REFERENCES messages,
    checksum   BLOB NOT NULL,
    checkpoint TEXT NOT NULL
);
