CREATE TABLE documents (
    collection TEXT NOT NULL,
    name       TEXT NOT NULL,
    media_type TEXT NOT NULL,
    content    BLOB NOT NULL,
    PRIMARY KEY (collection, name)
) STRICT;
CREATE TABLE imports (
    iri        TEXT NOT NULL PRIMARY KEY,
    base       TEXT NOT NULL,
    media_type TEXT NOT NULL,
    content    BLOB NOT NULL
) STRICT;
