pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A unique key is taken, or a row that this one refers to has gone: another write came first.
    #[error("the change conflicts with another one")]
    Conflict,
    /// PostgreSQL cannot store it, so neither database is given it.
    #[error("text must not contain the NUL character")]
    NulInText,
    #[error("the database has schema version {found}, but this release knows only up to {known}; run a newer Mortise")]
    NewerSchema { found: i64, known: i64 },
    #[error("stored data cannot be read: {0}")]
    Corrupt(#[from] serde_json::Error),
    #[error("`database_url` cannot be used: {0}")]
    InvalidUrl(String),
    #[error(
        "the connection pooler in front of the database loses prepared statements; in PgBouncer 1.21 or later set \
         `max_prepared_statements = 200`, and in an older one `pool_mode = session`"
    )]
    UnsuitablePooler,
    #[error("no connection to the database could be made: {0}")]
    Unreachable(String),
    #[error("the connection to the database was lost: {0}")]
    ConnectionLost(String),
    #[error("the database did not answer in time")]
    Timeout,
    #[error("too many requests are waiting for a connection to the database")]
    Overloaded,
    #[error("the database is a standby or read-only, and accepts no writes")]
    ReadOnly,
    #[error("the database failed: {}", describe(.0))]
    Database(sqlx::Error),
}

// PostgreSQL's error codes, from appendix A of its manual.
const CONNECTION_EXCEPTIONS: &str = "08";
const SHUTDOWNS: &str = "57P";
const READ_ONLY_TRANSACTION: &str = "25006";
const IDLE_IN_TRANSACTION_TIMEOUT: &str = "25P03";
const UNKNOWN_PREPARED_STATEMENT: &str = "26000";
const DUPLICATE_PREPARED_STATEMENT: &str = "42P05";

impl Error {
    /// Tells a statement that PostgreSQL has refused from a connection that is of no more use.
    pub(crate) fn of_postgres(error: sqlx::Error) -> Self {
        let Some(code) = error.as_database_error().and_then(|refusal| refusal.code()) else {
            return Self::ConnectionLost(describe(&error));
        };

        if code == UNKNOWN_PREPARED_STATEMENT || code == DUPLICATE_PREPARED_STATEMENT {
            return Self::UnsuitablePooler;
        }
        if code == READ_ONLY_TRANSACTION {
            return Self::ReadOnly;
        }
        let is_lost = code.starts_with(CONNECTION_EXCEPTIONS)
            || code.starts_with(SHUTDOWNS)
            || code == IDLE_IN_TRANSACTION_TIMEOUT;
        if is_lost {
            return Self::ConnectionLost(describe(&error));
        }
        error.into()
    }
}

/// sqlx's own text ends with a line number in PostgreSQL's source, which reads like one in the configuration.
pub(crate) fn describe(error: &sqlx::Error) -> String {
    match error {
        sqlx::Error::Database(refusal) => refusal.message().to_owned(),
        sqlx::Error::Configuration(cause) => cause.downcast_ref().map_or_else(|| cause.to_string(), describe),
        other => other.to_string(),
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        match error.as_database_error() {
            Some(cause) if cause.is_unique_violation() || cause.is_foreign_key_violation() => Self::Conflict,
            _ => Self::Database(error),
        }
    }
}
