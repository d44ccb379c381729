//! Finds out at the start whether a pooler loses prepared statements, which would otherwise fail requests at random.

use sqlx::{Connection, PgConnection};
use tokio::time::timeout;

use super::START_TIMEOUT;
use super::server::Server;
use crate::{Error, Result};

pub(super) async fn check(server: &Server) -> Result<()> {
    let first = server.hosts.connect(START_TIMEOUT).await?;
    let second = server.hosts.connect(START_TIMEOUT).await?;
    let Ok(outcome) = timeout(START_TIMEOUT, interleave(first, second)).await else {
        let cause = "it accepts connections but does not answer on them; behind PgBouncer, raise `default_pool_size`";
        return Err(Error::Unreachable(cause.to_owned()));
    };
    outcome.map_err(Error::of_postgres)
}

/// Both connections give their first statement the same name. Behind such a pooler, either the second gets the
/// server connection that has that name already, or the first then gets one that has never heard of it.
async fn interleave(mut first: PgConnection, mut second: PgConnection) -> sqlx::Result<()> {
    sqlx::query("SELECT 1").execute(&mut first).await?;

    let mut transaction = second.begin().await?;
    sqlx::query("SELECT 2").execute(&mut *transaction).await?;
    sqlx::query("SELECT 1").execute(&mut first).await?;
    transaction.commit().await?;

    first.close().await?;
    second.close().await
}
