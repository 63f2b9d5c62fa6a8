-- What format 2 has beside the tables of schema.sql.

-- A run of steps: what its ledger is about, and a row for each slot. `gridnash report` reads them.
CREATE TABLE ledgers (
    run_id   INTEGER PRIMARY KEY REFERENCES runs,
    checksum BLOB NOT NULL,
    layout   TEXT NOT NULL
);

CREATE TABLE slots (
    run_id   INTEGER NOT NULL REFERENCES ledgers,
    slot     INTEGER NOT NULL,
    checksum BLOB NOT NULL,
    numbers  TEXT NOT NULL,
    warnings TEXT NOT NULL,
    PRIMARY KEY (run_id, slot)
);

CREATE VIEW current_messages AS
SELECT runs.name AS run, messages.*
FROM messages JOIN runs ON runs.id = run_id
WHERE NOT superseded;

CREATE VIEW plans AS
SELECT run_id, run, horizon, CASE reply_type WHEN 'dispatch' THEN reply ELSE json_extract(reply, '$.plan') END AS reply
FROM current_messages
WHERE reply_type = 'dispatch' OR reply_type = 'setpoints' AND json_type(reply, '$.plan') IS NOT NULL;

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
          AND opening.request_type IN ('step', 'plan')) AS start,
       json_extract(reply, '$.status') AS status,
       json_extract(reply, '$.rounds') AS rounds,
       json_extract(reply, '$.nash_gap') AS nash_gap,
       (SELECT total(json_extract(value, '$.cost')) FROM json_each(reply, '$.microgrids')) AS cost,
       json_extract(reply, '$.warnings') AS warnings
FROM plans AS ending;

CREATE VIEW dispatches AS
SELECT run_id, run, horizon, grid.key AS microgrid, slot.key AS slot, slot.value AS purchase,
       json_extract(grid.value, '$.price[' || slot.key || ']') AS price,
       json_extract(grid.value, '$.shed[' || slot.key || ']') AS shed
FROM plans, json_each(reply, '$.microgrids') AS grid, json_each(grid.value, '$.purchase') AS slot;

CREATE VIEW setpoints AS
SELECT run_id, run, horizon, grid.key AS microgrid, device.key AS device, kinds.kind AS kind,
       slot.key AS slot, slot.value AS power,
       json_extract(device.value, '$.energy[' || slot.key || ']') AS energy
FROM plans, json_each(reply, '$.microgrids') AS grid,
     ({kinds}) AS kinds,
     json_each(grid.value, kinds.place) AS device, json_each(device.value, '$.power') AS slot;

CREATE VIEW settlements AS
SELECT run_id, run, horizon, grid.key AS microgrid, slot.key AS slot, slot.value AS purchase,
       json_extract(coalesce(
           (SELECT quote.value FROM json_each(request, '$.prices') AS quote
            WHERE quote.key = grid.key AND quote.type = 'array'),
           json_extract(request, '$.prices')), '$[' || slot.key || ']') AS price
FROM current_messages, json_each(request, '$.purchases') AS grid, json_each(grid.value) AS slot
WHERE request_type = 'settle';
