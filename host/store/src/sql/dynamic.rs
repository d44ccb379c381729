//! Statements that are put together at run time. Their text holds names from the schema, and never a value.

use std::borrow::Cow;

use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, SqlSafeStr};

use super::{Arg, Connection, Row};
use crate::{Error, Result};

/// Well within either database's limit on the parameters of one statement.
const ROWS_PER_INSERT: usize = 200;
/// Large rows, such as the chunks of a component, are inserted a few at a time.
const TEXT_BYTES_PER_INSERT: usize = 2 << 20;

/// Quotes identifiers and joins them with commas.
pub(crate) fn quoted<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    names.into_iter().map(|name| format!("\"{name}\"")).collect::<Vec<_>>().join(", ")
}

impl Connection {
    pub(crate) async fn fetch_dynamic(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<Vec<Row>> {
        self.fetch_sql(AssertSqlSafe(sql).into_sql_str(), args).await
    }

    /// Returns the number of rows changed.
    pub(crate) async fn execute_dynamic(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<u64> {
        self.execute_sql(AssertSqlSafe(sql).into_sql_str(), args).await
    }

    /// Runs a statement in which `{rows}` stands for a list of values, whose columns are `column1` and so on.
    pub(crate) async fn fetch_with_rows<'a>(
        &mut self,
        sql: &'static str,
        rows: Vec<impl IntoIterator<Item = Arg<'a>>>,
    ) -> Result<Vec<Row>> {
        let count = rows.len();
        let values: Vec<Arg<'a>> = rows.into_iter().flatten().collect();
        let Some(width) = values.len().checked_div(count) else { return Ok(Vec::new()) };
        self.fetch_dynamic(&sql.replace("{rows}", &self.values_list(count, width)), &values).await
    }

    /// `VALUES` with a parameter for each column of each row.
    fn values_list(&self, rows: usize, width: usize) -> String {
        // SQLite gets `?`, because it looks each numbered parameter up in a list, which takes quadratic time.
        let is_numbered = matches!(self, Self::PostgresTx(_) | Self::PostgresPool(_));
        let placeholders: Vec<Cow<'_, str>> = (1..=rows * width)
            .map(|number| if is_numbered { format!("${number}").into() } else { "?".into() })
            .collect();
        let rows: Vec<String> = placeholders.chunks(width).map(|row| format!("({})", row.join(","))).collect();
        format!("VALUES {}", rows.join(","))
    }

    /// Calls `each` with every row as it arrives, so that a table of any size takes little memory. It needs a
    /// transaction.
    pub(crate) async fn stream_dynamic<E: From<Error>>(
        &mut self,
        sql: &str,
        mut each: impl FnMut(&Row) -> Result<(), E>,
    ) -> Result<(), E> {
        match self {
            Self::SqliteTx(tx) => {
                let mut rows = sqlx::query(AssertSqlSafe(sql)).fetch(&mut **tx);
                while let Some(row) = rows.try_next().await.map_err(Error::from)? {
                    each(&Row::Sqlite(row))?;
                }
                Ok(())
            }
            Self::PostgresTx(tx) => tx.stream(AssertSqlSafe(sql), |row| each(&Row::Postgres(row))).await,
            Self::SqlitePool(_) | Self::PostgresPool(_) => {
                Err(Error::Database(sqlx::Error::Protocol("rows are streamed only in a transaction".to_owned())).into())
            }
        }
    }
}

/// Inserts many rows into one table, a few hundred with each statement.
pub(crate) struct Inserter<'c> {
    connection: &'c mut Connection,
    /// The statement up to its `VALUES`.
    prefix: String,
    width: usize,
    values: Vec<Arg<'static>>,
    text_bytes: usize,
}

impl<'c> Inserter<'c> {
    pub(crate) fn new(connection: &'c mut Connection, table: &str, columns: &[&str]) -> Self {
        let prefix = format!("INSERT INTO {} ({}) ", quoted([table]), quoted(columns.iter().copied()));
        Self { connection, prefix, width: columns.len(), values: Vec::new(), text_bytes: 0 }
    }

    /// Takes one value for each column.
    pub(crate) async fn push(&mut self, row: &[Arg<'_>]) -> Result<()> {
        self.values.extend(row.iter().map(owned));
        for arg in row {
            if let Arg::Text(Some(text)) = arg {
                self.text_bytes += text.len();
            }
        }
        if self.values.len() >= ROWS_PER_INSERT * self.width || self.text_bytes >= TEXT_BYTES_PER_INSERT {
            self.flush().await?;
        }
        Ok(())
    }

    pub(crate) async fn finish(mut self) -> Result<()> {
        if !self.values.is_empty() {
            self.flush().await?;
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        let sql = self.prefix.clone() + &self.connection.values_list(self.values.len() / self.width, self.width);
        self.connection.execute_dynamic(&sql, &self.values).await?;
        self.values.clear();
        self.text_bytes = 0;
        Ok(())
    }
}

pub(crate) fn owned(arg: &Arg<'_>) -> Arg<'static> {
    match arg {
        Arg::Text(text) => Arg::Text(text.as_deref().map(|text| Cow::Owned(text.to_owned()))),
        Arg::Integer(number) => Arg::Integer(*number),
        Arg::Boolean(flag) => Arg::Boolean(*flag),
    }
}
