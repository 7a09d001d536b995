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
