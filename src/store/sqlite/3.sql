CREATE TABLE buckets (
    name   TEXT NOT NULL PRIMARY KEY,
    evicts INTEGER NOT NULL,
    size   INTEGER NOT NULL
) STRICT;
CREATE TABLE bucket_values (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    bucket  TEXT NOT NULL,
    key     TEXT NOT NULL,
    size    INTEGER NOT NULL,
    headers TEXT NOT NULL,
    body    BLOB NOT NULL,
    UNIQUE (bucket, key)
) STRICT;
CREATE INDEX bucket_values_by_age ON bucket_values (bucket, id);
CREATE TABLE leases (
    collection TEXT NOT NULL,
    name       TEXT NOT NULL,
    endpoint   TEXT NOT NULL,
    expires    INTEGER NOT NULL,
    PRIMARY KEY (collection, name, endpoint)
) STRICT;
CREATE TABLE mirrored (
    collection TEXT NOT NULL,
    name       TEXT NOT NULL,
    base       TEXT NOT NULL,
    media_type TEXT NOT NULL,
    content    BLOB NOT NULL,
    PRIMARY KEY (collection, name)
) STRICT;
CREATE TABLE counters (
    name  TEXT NOT NULL PRIMARY KEY,
    value INTEGER NOT NULL
) STRICT;
CREATE TABLE intents (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    request TEXT NOT NULL,
    node    TEXT,
    txn     TEXT,
    commits INTEGER NOT NULL,
    queue   TEXT NOT NULL,
    created INTEGER NOT NULL,
    head    TEXT NOT NULL
) STRICT;
CREATE INDEX intents_by_request ON intents (request);
CREATE INDEX intents_by_transaction ON intents (txn) WHERE txn IS NOT NULL;
