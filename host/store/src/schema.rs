//! The tables of a schema version, for work that must cover all of them.
//!
//! They are found by running the migrations on a SQLite database in memory. So a new table needs no mention here,
//! both databases get one answer, and another program's tables in the same database are left alone.

use serde_json::Value;
use sqlx::sqlite::SqlitePoolOptions;

use crate::sql::dynamic::quoted;
use crate::sql::{Arg, Connection, Row, args};
use crate::{Error, Result, migrations};

#[derive(Clone, Copy)]
enum Kind {
    Text,
    Integer,
    Boolean,
}

#[derive(Clone)]
pub(crate) struct Field {
    pub(crate) name: String,
    kind: Kind,
}

pub(crate) struct Table {
    pub(crate) name: String,
    pub(crate) fields: Vec<Field>,
    /// The primary key, in its order.
    pub(crate) key: Vec<Field>,
    /// The tables that its foreign keys refer to.
    pub(crate) parents: Vec<String>,
}

impl Field {
    fn described_by(row: &Row) -> Result<Self> {
        let name: String = row.get("name")?;
        let kind = match (row.get::<String>("kind")?.as_str(), row.get::<bool>("required")?) {
            ("TEXT", _) => Kind::Text,
            ("BIGINT", _) => Kind::Integer,
            ("BOOLEAN", true) => Kind::Boolean,
            _ => return Err(unsupported(format!("the column {name} is not TEXT, BIGINT or BOOLEAN NOT NULL"))),
        };
        Ok(Self { name, kind })
    }

    pub(crate) fn read(&self, row: &Row) -> Result<Value> {
        Ok(match self.kind {
            Kind::Text => Value::from(row.get::<Option<String>>(&self.name)?),
            Kind::Integer => Value::from(row.get::<Option<i64>>(&self.name)?),
            Kind::Boolean => Value::from(row.get::<bool>(&self.name)?),
        })
    }

    /// The inverse of [`Field::read`]; none for a value of another type.
    pub(crate) fn arg(&self, value: Value) -> Option<Arg<'static>> {
        match (self.kind, value) {
            (Kind::Text, Value::Null) => Some(Arg::Text(None)),
            (Kind::Text, Value::String(text)) => Some(Arg::Text(Some(text.into()))),
            (Kind::Integer, Value::Null) => Some(Arg::Integer(None)),
            (Kind::Integer, Value::Number(number)) => number.as_i64().map(|number| Arg::Integer(Some(number))),
            (Kind::Boolean, Value::Bool(flag)) => Some(Arg::Boolean(flag)),
            _ => None,
        }
    }
}

impl Table {
    pub(crate) fn columns(&self) -> Vec<&str> {
        self.fields.iter().map(|field| field.name.as_str()).collect()
    }

    pub(crate) fn quoted_name(&self) -> String {
        quoted([self.name.as_str()])
    }

    async fn describe(scratch: &mut Connection, name: String) -> Result<Self> {
        let sql =
            "SELECT name, upper(type) AS kind, \"notnull\" AS required, pk FROM pragma_table_info($1) ORDER BY cid";
        let mut fields = Vec::new();
        let mut key = Vec::new();
        for row in scratch.fetch(sql, &args![name]).await? {
            let field = Field::described_by(&row)?;
            let place_in_key: i64 = row.get("pk")?;
            if place_in_key > 0 {
                key.push((place_in_key, field.clone()));
            }
            fields.push(field);
        }
        key.sort_by_key(|(place, _)| *place);

        let references =
            scratch.fetch("SELECT \"table\" AS parent FROM pragma_foreign_key_list($1)", &args![name]).await?;
        let parents = references.iter().map(|row| row.get("parent")).collect::<Result<Vec<String>>>()?;
        Ok(Self { name, fields, key: key.into_iter().map(|(_, field)| field).collect(), parents })
    }
}

/// Each table comes after those that it refers to.
pub(crate) async fn tables_at(version: i64) -> Result<Vec<Table>> {
    let pool = SqlitePoolOptions::new().max_connections(1).connect("sqlite::memory:").await?;
    let mut scratch = Connection::SqliteTx(pool.begin().await?);
    migrations::upgrade(&mut scratch, version).await?;

    let sql = "SELECT name FROM sqlite_master WHERE type = 'table' AND name <> 'migrations' ORDER BY name";
    let mut tables = Vec::new();
    for row in scratch.fetch(sql, &[]).await? {
        tables.push(Table::describe(&mut scratch, row.get("name")?).await?);
    }
    scratch.commit().await?;
    pool.close().await;

    sort_parents_first(tables)
}

fn sort_parents_first(mut waiting: Vec<Table>) -> Result<Vec<Table>> {
    let mut ordered: Vec<Table> = Vec::new();
    while !waiting.is_empty() {
        let is_placed = |parent: &String| ordered.iter().any(|table| table.name == *parent);
        let Some(next) = waiting.iter().position(|table| table.parents.iter().all(is_placed)) else {
            return Err(unsupported(format!("the references of the table {} form a cycle", waiting[0].name)));
        };
        ordered.push(waiting.remove(next));
    }
    Ok(ordered)
}

/// The error for a schema that backups cannot handle. The backup tests fail with it before such a migration ships.
pub(crate) fn unsupported(problem: String) -> Error {
    Error::Database(sqlx::Error::Protocol(problem))
}
