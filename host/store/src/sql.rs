//! The one place that knows there are two databases: values go in as [`Arg`] and come out of a [`Row`].

pub(crate) mod dynamic;

use std::borrow::Cow;

use mortise_model::{
    ClientId, Digest, GrantId, GroupId, IdentityId, InstanceId, RoleId, Scopes, Sealed, SessionId, Span, TenantId,
    Timestamp, UserId,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{Postgres, Row as _, SqlSafeStr, SqlStr, Sqlite, SqlitePool, Transaction};

use crate::postgres::{self, Answer, Statement};
use crate::{Error, Result};

/// A query's parameter. NULL has a type, because PostgreSQL requires one.
pub(crate) enum Arg<'a> {
    Text(Option<Cow<'a, str>>),
    Integer(Option<i64>),
    Boolean(bool),
}

pub(crate) trait ToArg {
    const NULL: Arg<'static> = Arg::Text(None);

    fn to_arg(&self) -> Arg<'_>;
}

macro_rules! args {
    ($($value:expr),* $(,)?) => { [$($crate::sql::ToArg::to_arg(&$value)),*] };
}
pub(crate) use args;

pub(crate) enum Row {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

/// A type that a column can be read as.
pub(crate) trait Column: Sized {
    type Stored: for<'r> sqlx::Decode<'r, Sqlite>
        + for<'r> sqlx::Decode<'r, Postgres>
        + sqlx::Type<Sqlite>
        + sqlx::Type<Postgres>;

    fn from_stored(stored: Self::Stored) -> Self;
}

impl Row {
    pub(crate) fn get<T: Column>(&self, column: &str) -> Result<T> {
        Ok(T::from_stored(match self {
            Self::Sqlite(row) => row.try_get(column)?,
            Self::Postgres(row) => row.try_get(column)?,
        }))
    }

    /// Reads what [`json`] wrote.
    pub(crate) fn json<T: DeserializeOwned>(&self, column: &str) -> Result<T> {
        Ok(serde_json::from_str(&self.get::<String>(column)?)?)
    }

    /// Reads what [`word`] wrote.
    pub(crate) fn word<T: DeserializeOwned>(&self, column: &str) -> Result<T> {
        Ok(serde_json::from_value(Value::String(self.get(column)?))?)
    }
}

pub(crate) fn json(value: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string(value)?)
}

/// The serialized name of an enum's variant, without quotes.
pub(crate) fn word(variant: &impl Serialize) -> Result<String> {
    Ok(serde_json::from_value(serde_json::to_value(variant)?)?)
}

/// Implements [`ToArg`] and [`Column`]. Each line has a type, how to store it, and how to read it back.
macro_rules! columns {
    ($variant:ident($stored:ty): $($type:ty => |$value:ident| $to_arg:expr, $from_stored:expr;)*) => {$(
        impl ToArg for $type {
            const NULL: Arg<'static> = Arg::$variant(None);

            fn to_arg(&self) -> Arg<'_> {
                let $value = self;
                Arg::$variant(Some($to_arg.into()))
            }
        }

        impl Column for $type {
            type Stored = $stored;

            fn from_stored(stored: $stored) -> Self {
                $from_stored(stored)
            }
        }
    )*};
}

columns! { Text(String):
    String => |text| text.as_str(), String::from;
    TenantId => |id| id.as_str(), TenantId::from;
    UserId => |id| id.as_str(), UserId::from;
    IdentityId => |id| id.as_str(), IdentityId::from;
    SessionId => |id| id.as_str(), SessionId::from;
    GrantId => |id| id.as_str(), GrantId::from;
    ClientId => |id| id.as_str(), ClientId::from;
    InstanceId => |id| id.as_str(), InstanceId::from;
    RoleId => |id| id.as_str(), RoleId::from;
    GroupId => |id| id.as_str(), GroupId::from;
    mortise_model::OrganizationId => |id| id.as_str(), mortise_model::OrganizationId::from;
    Sealed => |sealed| sealed.0.as_str(), Sealed;
    Digest => |digest| digest.0.as_str(), Digest;
    Scopes => |scopes| scopes.to_string(), |list: String| Scopes::parse(&list);
}

columns! { Integer(i64):
    i64 => |number| *number, i64::from;
    Timestamp => |time| time.as_millis(), Timestamp::from_millis;
    Span => |span| span.as_millis(), Span::millis;
}

impl ToArg for str {
    fn to_arg(&self) -> Arg<'_> {
        Arg::Text(Some(self.into()))
    }
}

impl ToArg for bool {
    fn to_arg(&self) -> Arg<'_> {
        Arg::Boolean(*self)
    }
}

impl Column for bool {
    type Stored = bool;

    fn from_stored(stored: bool) -> Self {
        stored
    }
}

impl<T: ToArg + ?Sized> ToArg for &T {
    const NULL: Arg<'static> = T::NULL;

    fn to_arg(&self) -> Arg<'_> {
        T::to_arg(self)
    }
}

impl<T: ToArg> ToArg for Option<T> {
    fn to_arg(&self) -> Arg<'_> {
        self.as_ref().map_or(T::NULL, T::to_arg)
    }
}

impl<T: Column> Column for Option<T> {
    type Stored = Option<T::Stored>;

    fn from_stored(stored: Self::Stored) -> Self {
        stored.map(T::from_stored)
    }
}

/// Somewhere to run a query.
pub(crate) enum Connection {
    SqlitePool(SqlitePool),
    PostgresPool(postgres::Pool),
    SqliteTx(Transaction<'static, Sqlite>),
    PostgresTx(postgres::Session),
}

/// A query with every [`Arg`] bound, in order.
macro_rules! bind_all {
    ($sql:expr, $args:expr) => {
        $args.iter().fold(sqlx::query($sql), |query, arg| match arg {
            Arg::Text(text) => query.bind(text.as_deref()),
            Arg::Integer(number) => query.bind(*number),
            Arg::Boolean(flag) => query.bind(*flag),
        })
    };
}
pub(crate) use bind_all;

// SQL is `&'static str` outside `dynamic`, so no input can become part of it. PostgreSQL's futures are boxed, so that
// each of the many callers does not grow by their size.
impl Connection {
    pub(crate) async fn fetch(&mut self, sql: &'static str, args: &[Arg<'_>]) -> Result<Vec<Row>> {
        self.fetch_sql(sql.into_sql_str(), args).await
    }

    /// Returns the number of rows changed.
    pub(crate) async fn execute(&mut self, sql: &'static str, args: &[Arg<'_>]) -> Result<u64> {
        self.execute_sql(sql.into_sql_str(), args).await
    }

    async fn fetch_sql(&mut self, sql: SqlStr, args: &[Arg<'_>]) -> Result<Vec<Row>> {
        reject_nul(args)?;
        Ok(match self {
            Self::SqlitePool(pool) => sqlite_rows(bind_all!(sql, args).fetch_all(&*pool).await?),
            Self::SqliteTx(tx) => sqlite_rows(bind_all!(sql, args).fetch_all(&mut **tx).await?),
            Self::PostgresPool(pool) => postgres_rows(Box::pin(pool.run(Statement::Prepared(sql, args))).await?),
            Self::PostgresTx(tx) => postgres_rows(Box::pin(tx.run(Statement::Prepared(sql, args))).await?),
        })
    }

    async fn execute_sql(&mut self, sql: SqlStr, args: &[Arg<'_>]) -> Result<u64> {
        reject_nul(args)?;
        Ok(match self {
            Self::SqlitePool(pool) => bind_all!(sql, args).execute(&*pool).await?.rows_affected(),
            Self::SqliteTx(tx) => bind_all!(sql, args).execute(&mut **tx).await?.rows_affected(),
            Self::PostgresPool(pool) => Box::pin(pool.run(Statement::Prepared(sql, args))).await?.rows_changed,
            Self::PostgresTx(tx) => Box::pin(tx.run(Statement::Prepared(sql, args))).await?.rows_changed,
        })
    }

    pub(crate) async fn run_script(&mut self, script: &'static str) -> Result<()> {
        match self {
            Self::SqlitePool(pool) => Ok(sqlx::raw_sql(script).execute(&*pool).await.map(drop)?),
            Self::SqliteTx(tx) => Ok(sqlx::raw_sql(script).execute(&mut **tx).await.map(drop)?),
            Self::PostgresPool(pool) => Box::pin(pool.run(Statement::Script(script))).await.map(drop),
            Self::PostgresTx(tx) => Box::pin(tx.run(Statement::Script(script))).await.map(drop),
        }
    }

    /// Gives each further statement of this transaction an hour. SQLite's have no deadline.
    pub(crate) async fn allow_long_statements(&mut self) -> Result<()> {
        let Self::PostgresTx(tx) = self else { return Ok(()) };
        tx.allow_long_statements().await
    }

    /// For a transaction that reads or writes a file of any size, through a pipe that may stall.
    pub(crate) async fn follow_the_pace_of_a_file(&mut self) -> Result<()> {
        let Self::PostgresTx(tx) = self else { return Ok(()) };
        tx.allow_long_statements().await?;
        let script = "SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = '1h'";
        tx.run(Statement::Script(script)).await.map(drop)
    }

    pub(crate) async fn commit(self) -> Result<()> {
        match self {
            Self::SqliteTx(tx) => Ok(tx.commit().await?),
            Self::PostgresTx(tx) => Box::pin(tx.commit()).await,
            Self::SqlitePool(_) | Self::PostgresPool(_) => Ok(()),
        }
    }
}

fn sqlite_rows(rows: Vec<SqliteRow>) -> Vec<Row> {
    rows.into_iter().map(Row::Sqlite).collect()
}

fn postgres_rows(answer: Answer) -> Vec<Row> {
    answer.rows.into_iter().map(Row::Postgres).collect()
}

fn reject_nul(args: &[Arg<'_>]) -> Result<()> {
    let has_nul = args.iter().any(|arg| matches!(arg, Arg::Text(Some(text)) if text.contains('\0')));
    if has_nul {
        return Err(Error::NulInText);
    }
    Ok(())
}
