//! With `TEST_STORE` set to a PostgreSQL URL, the tests run on that back end.

use tokio_postgres::{NoTls, SimpleQueryMessage};

/// Returns how many rows it gave.
pub fn query(url: &str, sql: &str) -> usize {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
        .block_on(async {
            let (client, connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
            tokio::spawn(connection);
            client
                .simple_query(sql)
                .await
                .unwrap()
                .iter()
                .filter(|message| matches!(message, SimpleQueryMessage::Row(_)))
                .count()
        })
}

/// A gateway on PostgreSQL takes itself for one of a cluster.
pub fn is_cluster() -> bool {
    std::env::var_os("TEST_STORE").is_some()
}

pub fn new_schema() -> Option<String> {
    let (url, schema) = (
        std::env::var("TEST_STORE").ok()?,
        format!("test_{}", getrandom::u64().unwrap()),
    );
    query(&url, &format!("CREATE SCHEMA {schema}"));
    Some(format!("{url}?options=-csearch_path%3D{schema}"))
}
