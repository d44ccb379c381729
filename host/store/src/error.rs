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
    #[error("the database failed: {0}")]
    Database(sqlx::Error),
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        match error.as_database_error() {
            Some(cause) if cause.is_unique_violation() || cause.is_foreign_key_violation() => Self::Conflict,
            _ => Self::Database(error),
        }
    }
}
