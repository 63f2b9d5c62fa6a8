-- Format 2. Users read these tables and views, so they keep to what SQLite 3.9 understands.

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

CREATE VIEW current_messages AS
SELECT runs.name AS run, messages.*
FROM messages JOIN runs ON runs.id = run_id
WHERE NOT superseded;

CREATE VIEW bids AS
SELECT run_id, run, horizon, json_extract(reply, '$.round') AS round,
       grid.key AS microgrid, slot.key AS slot, slot.value AS purchase
FROM current_messages, json_each(reply, '$.purchases') AS grid, json_each(grid.value) AS slot
WHERE reply_type = 'probe';

CREATE VIEW prices AS
SELECT run_id, run, horizon, json_extract(request, '$.round') AS round,
       microgrids.name AS microgrid, slot.key AS slot, slot.value AS price
FROM current_messages, microgrids, json_each(coalesce(
         (SELECT value FROM json_each(request, '$.prices') WHERE key = microgrids.name AND type = 'array'),
         json_extract(request, '$.prices'))) AS slot
WHERE request_type = 'prices';

CREATE VIEW horizons AS
SELECT run_id, run, horizon,
       (SELECT json_extract(opening.request, '$.start') FROM current_messages AS opening
        WHERE opening.run_id = ending.run_id AND opening.horizon = ending.horizon
          AND opening.request_type = 'plan') AS start,
       json_extract(reply, '$.status') AS status,
       json_extract(reply, '$.rounds') AS rounds,
       json_extract(reply, '$.nash_gap') AS nash_gap,
       (SELECT total(json_extract(value, '$.cost')) FROM json_each(reply, '$.microgrids')) AS cost,
       json_extract(reply, '$.warnings') AS warnings
FROM current_messages AS ending
WHERE reply_type = 'dispatch';

CREATE VIEW dispatches AS
SELECT run_id, run, horizon, grid.key AS microgrid, slot.key AS slot, slot.value AS purchase,
       json_extract(grid.value, '$.price[' || slot.key || ']') AS price,
       json_extract(grid.value, '$.shed[' || slot.key || ']') AS shed
FROM current_messages, json_each(reply, '$.microgrids') AS grid, json_each(grid.value, '$.purchase') AS slot
WHERE reply_type = 'dispatch';

CREATE VIEW setpoints AS
SELECT run_id, run, horizon, grid.key AS microgrid, device.key AS device, kinds.kind AS kind,
       slot.key AS slot, slot.value AS power,
       json_extract(device.value, '$.energy[' || slot.key || ']') AS energy
FROM current_messages, json_each(reply, '$.microgrids') AS grid,
     ({kinds}) AS kinds,
     json_each(grid.value, kinds.place) AS device, json_each(device.value, '$.power') AS slot
WHERE reply_type = 'dispatch';

CREATE VIEW settlements AS
SELECT run_id, run, horizon, grid.key AS microgrid, slot.key AS slot, slot.value AS purchase,
       json_extract(coalesce(
           (SELECT quote.value FROM json_each(request, '$.prices') AS quote
            WHERE quote.key = grid.key AND quote.type = 'array'),
           json_extract(request, '$.prices')), '$[' || slot.key || ']') AS price
FROM current_messages, json_each(request, '$.purchases') AS grid, json_each(grid.value) AS slot
WHERE request_type = 'settle';
