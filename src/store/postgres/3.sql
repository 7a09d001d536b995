-- A B-tree cannot hold a long text, so what users name has a hash index. Locks keep such names unique.
CREATE TABLE documents (
    collection TEXT NOT NULL,
    name       TEXT NOT NULL,
    media_type TEXT NOT NULL,
    content    BYTEA NOT NULL,
    PRIMARY KEY (name, collection)
);
CREATE TABLE imports (iri TEXT NOT NULL, base TEXT NOT NULL, media_type TEXT NOT NULL, content BYTEA NOT NULL);
CREATE INDEX ON imports USING hash (iri);
CREATE TABLE mirrored (collection TEXT NOT NULL, name TEXT NOT NULL, base TEXT NOT NULL, media_type TEXT NOT NULL, content BYTEA NOT NULL);
CREATE INDEX ON mirrored USING hash (name);
CREATE TABLE leases (collection TEXT NOT NULL, name TEXT NOT NULL, endpoint TEXT NOT NULL, expires BIGINT NOT NULL);
CREATE INDEX ON leases (name);
CREATE TABLE hooks (name TEXT PRIMARY KEY, expires BIGINT NOT NULL, json TEXT NOT NULL);
CREATE TABLE counters (name TEXT PRIMARY KEY, value BIGINT NOT NULL);
INSERT INTO counters VALUES ('registry', 0), ('next count', 0);

CREATE TABLE copies (
    id       BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    queue    TEXT NOT NULL,
    is_dead  BIGINT NOT NULL,
    is_write BIGINT NOT NULL,
    created  BIGINT NOT NULL,
    due      BIGINT NOT NULL,
    expires  BIGINT NOT NULL,
    size     BIGINT NOT NULL,
    file     TEXT,
    refusal  TEXT,
    head     TEXT NOT NULL,
    body     BYTEA NOT NULL
);
CREATE INDEX ON copies (queue, is_dead, id);
CREATE INDEX ON copies (file) WHERE file IS NOT NULL;
CREATE TABLE intents (
    id      BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    request TEXT NOT NULL,
    node    TEXT,
    txn     TEXT,
    commits BIGINT NOT NULL,
    queue   TEXT NOT NULL,
    created BIGINT NOT NULL,
    head    TEXT NOT NULL
);
CREATE INDEX ON intents (request);
CREATE INDEX ON intents USING hash (txn);

CREATE TABLE buckets (name TEXT COLLATE "C" PRIMARY KEY, evicts BIGINT NOT NULL, size BIGINT NOT NULL);
CREATE TABLE bucket_values (
    id      BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    bucket  TEXT NOT NULL,
    key     TEXT NOT NULL,
    size    BIGINT NOT NULL,
    headers TEXT NOT NULL,
    body    BYTEA NOT NULL
);
CREATE INDEX ON bucket_values USING hash (key);
CREATE INDEX ON bucket_values (bucket, id);

-- What only a cluster needs.
CREATE FUNCTION milliseconds() RETURNS BIGINT LANGUAGE sql AS 'SELECT (extract(epoch FROM clock_timestamp()) * 1000)::BIGINT';
CREATE TABLE journal (version BIGINT NOT NULL, name TEXT NOT NULL);
CREATE INDEX ON journal (version);
CREATE TABLE nodes (id TEXT PRIMARY KEY, label TEXT NOT NULL, version BIGINT NOT NULL, expires BIGINT NOT NULL);
CREATE VIEW live_nodes AS SELECT * FROM nodes WHERE expires > (extract(epoch FROM statement_timestamp()) * 1000)::BIGINT;
CREATE TABLE deliverers (queue TEXT PRIMARY KEY, node TEXT NOT NULL, last_error TEXT);
CREATE TABLE chunks (file TEXT NOT NULL, start BIGINT NOT NULL, created BIGINT NOT NULL, bytes BYTEA NOT NULL, PRIMARY KEY (file, start));
ALTER TABLE chunks ALTER bytes SET STORAGE EXTERNAL;
CREATE UNLOGGED TABLE tallies (queue TEXT NOT NULL, is_write BIGINT NOT NULL, is_dead BIGINT NOT NULL, count BIGINT NOT NULL, size BIGINT NOT NULL);
CREATE UNLOGGED TABLE turns (path TEXT PRIMARY KEY, node TEXT NOT NULL, ticket TEXT NOT NULL);
