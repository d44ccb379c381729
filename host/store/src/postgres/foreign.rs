//! Reads the PostgreSQL database of another program, from which an installation moves in.

use std::collections::BTreeMap;
use std::time::Duration;

use mortise_model::Secret;
use serde_json::Value;
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection, PgConnection, Row};
use tokio::time::timeout;

use super::{START_TIMEOUT, url};
use crate::Error;
use crate::error::describe;

const TABLE_TIMEOUT: Duration = Duration::from_secs(300);

/// The rows of each table, as objects with the names of its columns.
pub type ForeignTables = BTreeMap<&'static str, Vec<Value>>;

/// Why another program's database cannot be read. It never holds the password.
#[derive(Debug, thiserror::Error)]
pub enum ForeignError {
    #[error("its URL cannot be used: {0}")]
    InvalidUrl(String),
    #[error("no connection could be made: {0}")]
    Unreachable(String),
    #[error("the table `{table}` cannot be read: {cause}")]
    Table { table: &'static str, cause: String },
}

/// Reads whole tables as they are at one moment, in a transaction that cannot write. The same rows always come in the
/// same order.
pub async fn read_foreign_tables(url: &Secret, tables: &[&'static str]) -> Result<ForeignTables, ForeignError> {
    let mut connection = begin_snapshot(&hosts_of(url.expose())?).await?;

    let mut all = ForeignTables::new();
    for &table in tables {
        let rows = match timeout(TABLE_TIMEOUT, read_table(&mut connection, table)).await {
            Ok(rows) => rows,
            Err(_) => Err("the database did not answer in time".to_owned()),
        };
        all.insert(table, rows.map_err(|cause| ForeignError::Table { table, cause })?);
    }

    // This ends the transaction too. The rows are here, so a failure no longer matters.
    timeout(START_TIMEOUT, connection.close()).await.ok();
    Ok(all)
}

fn hosts_of(text: &str) -> Result<Vec<PgConnectOptions>, ForeignError> {
    let invalid = |problem: &str| ForeignError::InvalidUrl(problem.to_owned());
    let Some(rest) = text.strip_prefix("postgres://").or_else(|| text.strip_prefix("postgresql://")) else {
        return Err(invalid("it must begin with postgres://"));
    };
    // Part of such a password would be read as the database's name or as a parameter, which messages quote.
    if rest.find(['/', '?', '#']).is_some_and(|end| rest[end..].contains('@')) {
        return Err(invalid("write `/`, `?`, `#` and `@` in a name or a password as %2F, %3F, %23 and %40"));
    }

    match url::parse(text) {
        Ok(parsed) => Ok(parsed.hosts),
        Err(Error::InvalidUrl(problem)) => Err(ForeignError::InvalidUrl(problem)),
        Err(other) => Err(ForeignError::InvalidUrl(other.to_string())),
    }
}

/// At the first host that answers, which may be a standby.
async fn begin_snapshot(hosts: &[PgConnectOptions]) -> Result<PgConnection, ForeignError> {
    let mut cause = String::new();
    for host in hosts {
        match timeout(START_TIMEOUT, begin_snapshot_at(host)).await {
            Ok(Ok(connection)) => return Ok(connection),
            Ok(Err(error)) => cause = describe(&error),
            Err(_) => cause = "the database did not answer in time".to_owned(),
        }
    }
    Err(ForeignError::Unreachable(cause))
}

async fn begin_snapshot_at(host: &PgConnectOptions) -> Result<PgConnection, sqlx::Error> {
    let mut connection = PgConnection::connect_with(host).await?;
    sqlx::raw_sql("BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY").execute(&mut connection).await?;
    Ok(connection)
}

async fn read_table(connection: &mut PgConnection, table: &'static str) -> Result<Vec<Value>, String> {
    // The name is a constant of the caller's.
    let sql = format!("SELECT row_to_json(whole_row)::text FROM \"{table}\" AS whole_row ORDER BY 1");
    let rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(connection).await.map_err(|error| describe(&error))?;

    let mut objects = Vec::new();
    for row in rows {
        let text: String = row.try_get(0).map_err(|error| describe(&error))?;
        objects.push(serde_json::from_str(&text).map_err(|error| error.to_string())?);
    }
    Ok(objects)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_url_names_the_cause_and_not_the_password() {
        for (url, cause) in [
            ("mysql://sam:hunter2@old/login", "must begin with postgres://"),
            ("postgres://sam:hunter2@old:x/login", "invalid port number"),
            ("postgres://sam:12/hunter2@old/login", "%2F"),
            ("postgres://sam:12?hunter2=1@old/login", "%3F"),
        ] {
            let message = hosts_of(url).unwrap_err().to_string();
            assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
        }
        assert_eq!(hosts_of("postgres://sam:a%2Fb@old/login").unwrap()[0].get_host(), "old");
    }
}
