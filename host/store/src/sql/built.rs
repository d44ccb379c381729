//! Statements that are put together at run time. Their text holds names from the schema, and never a value.

use std::borrow::Cow;

use futures_util::TryStreamExt;
use sqlx::AssertSqlSafe;

use super::{Arg, Connection, Row, refuse_nul};
use crate::{Error, Result};

/// Well within either database's limit on the parameters of one statement.
const ROWS_AT_ONCE: usize = 200;

/// Names as SQL lists them.
pub(crate) fn quoted<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    names.into_iter().map(|name| format!("\"{name}\"")).collect::<Vec<_>>().join(", ")
}

impl Connection {
    pub(crate) async fn fetch_built(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<Vec<Row>> {
        refuse_nul(args)?;
        on_connection!(self, |executor, row| {
            Ok(bound!(AssertSqlSafe(sql), args).fetch_all(executor).await?.into_iter().map(row).collect())
        })
    }

    /// Returns the number of rows changed.
    pub(crate) async fn execute_built(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<u64> {
        refuse_nul(args)?;
        on_connection!(self, |executor, _| Ok(bound!(AssertSqlSafe(sql), args)
            .execute(executor)
            .await?
            .rows_affected()))
    }

    /// Runs a statement in which `{rows}` stands for a list of values, whose columns are `column1` and so on.
    pub(crate) async fn fetch_for_each<'a>(
        &mut self,
        sql: &'static str,
        rows: Vec<impl IntoIterator<Item = Arg<'a>>>,
    ) -> Result<Vec<Row>> {
        let count = rows.len();
        let values: Vec<Arg<'a>> = rows.into_iter().flatten().collect();
        let Some(width) = values.len().checked_div(count) else { return Ok(Vec::new()) };
        self.fetch_built(&sql.replace("{rows}", &self.values_list(count, width)), &values).await
    }

    /// `VALUES` with a parameter for each column of each row.
    fn values_list(&self, rows: usize, width: usize) -> String {
        // SQLite looks a numbered parameter up in a list, which would take quadratic time.
        let is_numbered = matches!(self, Self::PostgresTx(_) | Self::PostgresPool(_));
        let marks: Vec<Cow<'_, str>> =
            (1..=rows * width).map(|at| if is_numbered { format!("${at}").into() } else { "?".into() }).collect();
        let rows: Vec<String> = marks.chunks(width).map(|row| format!("({})", row.join(","))).collect();
        format!("VALUES {}", rows.join(","))
    }

    /// Hands over each row as it arrives, so that a table of any size takes little memory.
    pub(crate) async fn stream_built<E: From<Error>>(
        &mut self,
        sql: &str,
        mut each: impl FnMut(&Row) -> Result<(), E>,
    ) -> Result<(), E> {
        on_connection!(self, |executor, row| {
            let mut rows = sqlx::query(AssertSqlSafe(sql)).fetch(executor);
            while let Some(found) = rows.try_next().await.map_err(Error::from)? {
                each(&row(found))?;
            }
            Ok(())
        })
    }
}

/// Inserts many rows into one table, a few hundred with each statement.
pub(crate) struct Inserter<'c> {
    connection: &'c mut Connection,
    head: String,
    width: usize,
    values: Vec<Arg<'static>>,
}

impl<'c> Inserter<'c> {
    pub(crate) fn new(connection: &'c mut Connection, table: &str, columns: &[&str]) -> Self {
        let head = format!("INSERT INTO {} ({}) ", quoted([table]), quoted(columns.iter().copied()));
        Self { connection, head, width: columns.len(), values: Vec::new() }
    }

    /// Takes one value for each column.
    pub(crate) async fn push(&mut self, row: &[Arg<'_>]) -> Result<()> {
        self.values.extend(row.iter().map(owned));
        if self.values.len() >= ROWS_AT_ONCE * self.width { self.flush().await } else { Ok(()) }
    }

    pub(crate) async fn finish(mut self) -> Result<()> {
        if self.values.is_empty() { Ok(()) } else { self.flush().await }
    }

    async fn flush(&mut self) -> Result<()> {
        let sql = self.head.clone() + &self.connection.values_list(self.values.len() / self.width, self.width);
        self.connection.execute_built(&sql, &self.values).await?;
        self.values.clear();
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
