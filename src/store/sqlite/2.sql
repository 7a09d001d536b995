CREATE TABLE hooks (
    name    TEXT NOT NULL PRIMARY KEY,
    expires INTEGER NOT NULL,
    json    TEXT NOT NULL
) STRICT;
CREATE TABLE copies (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    queue    TEXT NOT NULL,
    is_dead  INTEGER NOT NULL,
    is_write INTEGER NOT NULL,
    created  INTEGER NOT NULL,
    due      INTEGER NOT NULL,
    expires  INTEGER NOT NULL,
    size     INTEGER NOT NULL,
    file     TEXT,
    refusal  TEXT,
    head     TEXT NOT NULL,
    body     BLOB NOT NULL
) STRICT;
CREATE INDEX copies_in_order ON copies (queue, is_dead, id);
CREATE INDEX copies_by_file ON copies (file) WHERE file IS NOT NULL;
