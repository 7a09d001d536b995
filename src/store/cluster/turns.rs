//! A lock on a path, across all gateways. It ends with its holder's heartbeat.

use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};
use tokio::time::sleep;

use super::Cluster;
use crate::store::sql::{Result, parameters};
use crate::text::{hex, random_name};

const PAUSE: Duration = Duration::from_millis(15);
const TAKE: &str = "INSERT INTO turns VALUES (?1, ?2, ?3) ON CONFLICT (path) DO UPDATE SET node = ?2, ticket = ?3
    WHERE turns.node = ?2 OR turns.node NOT IN (SELECT id FROM live_nodes)";

pub(crate) struct SharedTurn {
    cluster: Arc<Cluster>,
    /// The path's hash, and what tells this turn from the next.
    key: [String; 2],
}

impl Cluster {
    /// The caller sees to it that this gateway asks for one path only once at a time.
    pub async fn take_turn(self: &Arc<Self>, path: &str) -> Result<SharedTurn> {
        let turn = SharedTurn { cluster: self.clone(), key: [hex(&Sha256::digest(path)), random_name()] };
        loop {
            let ([path, ticket], node) = (turn.key.clone(), self.node.clone());
            if self.pool.ask(move |tables| tables.changes(TAKE, parameters![path, node, ticket])).await? {
                return Ok(turn);
            }
            sleep(PAUSE).await;
        }
    }
}

impl Drop for SharedTurn {
    fn drop(&mut self) {
        let (cluster, key) = (self.cluster.clone(), std::mem::take(&mut self.key));
        self.cluster.database.runtime.spawn(async move {
            // A request that was cancelled may still have its `TAKE` under way, so a miss is tried once more.
            for pause in [Duration::ZERO, super::LIFETIME] {
                sleep(pause).await;
                loop {
                    let [path, ticket] = key.clone();
                    let release = "DELETE FROM turns WHERE path = ?1 AND ticket = ?2";
                    match cluster.pool.ask(move |tables| tables.changes(release, parameters![path, ticket])).await {
                        Ok(true) => return,
                        Ok(false) => break,
                        Err(_) => sleep(Duration::from_secs(1)).await,
                    }
                }
            }
        });
    }
}
