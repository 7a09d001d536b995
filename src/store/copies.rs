//! The rows of the delivery queues.

use rusqlite::{Connection, OptionalExtension, Result, Row, params};

/// Times are in milliseconds since 1970.
#[derive(Clone)]
pub(crate) struct StoredCopy {
    /// Gives the order. It is chosen by the store.
    pub id: i64,
    pub is_write: bool,
    pub created: i64,
    /// If it is later than `created`, the copy stands for all changes until then.
    pub due: i64,
    pub expires: i64,
    /// What the copy counts for against its queue's bound.
    pub size: i64,
    pub head: String,
    /// The body is here, or else in a file that several copies may share.
    pub body: Vec<u8>,
    pub file: Option<String>,
    /// Why it is a dead letter.
    pub refusal: Option<String>,
}

impl StoredCopy {
    /// The copy of a read says nothing of a write.
    pub fn can_stand_for(&self, other: &Self) -> bool {
        self.is_write || !other.is_write
    }
}

/// How many copies of one kind a queue holds, and their total size.
pub(crate) struct Tally {
    pub queue: String,
    pub is_write: bool,
    pub is_dead: bool,
    pub count: i64,
    pub size: i64,
}

const COLUMNS: &str = "id, is_write, created, due, expires, size, head, body, file, refusal";

fn copy(row: &Row) -> Result<StoredCopy> {
    Ok(StoredCopy {
        id: row.get(0)?,
        is_write: row.get(1)?,
        created: row.get(2)?,
        due: row.get(3)?,
        expires: row.get(4)?,
        size: row.get(5)?,
        head: row.get(6)?,
        body: row.get(7)?,
        file: row.get(8)?,
        refusal: row.get(9)?,
    })
}

/// The queues, inside a transaction.
pub(crate) struct Copies<'a>(pub(super) &'a Connection);

impl Copies<'_> {
    /// Puts a copy at the end of a queue, or with a `refusal` among its dead letters.
    pub fn append(&self, queue: &str, copy: &StoredCopy) -> Result<()> {
        let StoredCopy { id: _, is_write, created, due, expires, size, head, body, file, refusal } = copy;
        let mut insert = self.0.prepare_cached(
            "INSERT INTO copies (queue, is_dead, is_write, created, due, expires, size, head, body, file, refusal)
             VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        )?;
        insert
            .execute(params![
                queue,
                refusal.is_some(),
                is_write,
                created,
                due,
                expires,
                size,
                head,
                body,
                file,
                refusal
            ])
            .map(drop)
    }

    /// The oldest copies of a queue, or its oldest dead letters.
    pub fn first(&self, queue: &str, is_dead: bool, limit: u32) -> Result<Vec<StoredCopy>> {
        let mut query = self.0.prepare_cached(&format!(
            "SELECT {COLUMNS} FROM copies WHERE queue = ? AND is_dead = ? ORDER BY id LIMIT ?"
        ))?;
        query.query_map(params![queue, is_dead, limit], copy)?.collect()
    }

    pub fn last(&self, queue: &str) -> Result<Option<StoredCopy>> {
        let mut query = self.0.prepare_cached(&format!(
            "SELECT {COLUMNS} FROM copies WHERE queue = ? AND is_dead = 0 ORDER BY id DESC LIMIT 1"
        ))?;
        query.query_row([queue], copy).optional()
    }

    /// `false` if it was gone already.
    pub fn remove(&self, id: i64) -> Result<bool> {
        Ok(self.0.prepare_cached("DELETE FROM copies WHERE id = ?")?.execute([id])? > 0)
    }

    pub fn is_used(&self, file: &str) -> Result<bool> {
        self.0.prepare_cached("SELECT 1 FROM copies WHERE file = ?")?.exists([file])
    }

    pub fn tallies(&self) -> Result<Vec<Tally>> {
        let mut query =
            self.0.prepare("SELECT queue, is_write, is_dead, count(*), sum(size) FROM copies GROUP BY 1, 2, 3")?;
        let tally = |row: &Row| {
            Ok(Tally {
                queue: row.get(0)?,
                is_write: row.get(1)?,
                is_dead: row.get(2)?,
                count: row.get(3)?,
                size: row.get(4)?,
            })
        };
        query.query_map([], tally)?.collect()
    }
}
