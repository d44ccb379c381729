//! Every ciphertext in the database: whatever is in a column named `sealed`.

use std::collections::BTreeMap;
use std::time::Duration;

use mortise_model::{Sealed, TenantId};
use serde_json::Value;

use crate::schema::{Table, tables_at, unsupported};
use crate::sql::dynamic::quoted;
use crate::sql::{Arg, Connection, Row};
use crate::{Error, Result, Store, migrations};

/// Small enough that a sign-in never waits long behind a rotation.
const BATCH_SIZE: usize = 200;

/// A server polls for SQLite's write lock while another process has it, and would seldom find it free without a pause.
const SQLITE_PAUSE: Duration = Duration::from_millis(20);

/// A ciphertext, and where it is stored.
pub struct SealedValue {
    pub tenant: TenantId,
    pub table: String,
    /// The rest of the primary key, joined by `/`.
    pub row: String,
    pub sealed: Sealed,
}

fn has_ciphertexts(table: &Table) -> bool {
    table.columns().contains(&"sealed")
}

/// The number of ciphertexts under each master key, whose id is their first eight characters.
pub(crate) async fn count_by_key(connection: &mut Connection, tables: &[Table]) -> Result<BTreeMap<String, i64>> {
    let mut counts = BTreeMap::new();
    for table in tables.iter().filter(|table| has_ciphertexts(table)) {
        let sql = format!(
            "SELECT substr(sealed, 1, 8) AS key_id, count(*) AS total FROM {} WHERE sealed IS NOT NULL GROUP BY 1",
            table.quoted_name()
        );
        for row in connection.fetch_dynamic(&sql, &[]).await? {
            *counts.entry(row.get::<String>("key_id")?).or_insert(0) += row.get::<i64>("total")?;
        }
    }
    Ok(counts)
}

impl Store {
    /// The number of ciphertexts under each master key, by the key's id.
    pub async fn master_keys_in_use(&self) -> Result<BTreeMap<String, i64>> {
        let mut snapshot = self.snapshot().await?;
        let tables = tables_at(migrations::version(&mut snapshot).await?).await?;
        count_by_key(&mut snapshot, &tables).await
    }

    /// Replaces each ciphertext by what `reseal` makes of it, unless another write comes first. Each batch is a
    /// transaction of its own. Returns the number replaced.
    pub async fn reseal<E: From<Error>>(&self, reseal: impl Fn(&SealedValue) -> Result<Sealed, E>) -> Result<u64, E> {
        let mut tables = tables_at(migrations::version(&mut self.pool()).await?).await?;
        tables.retain(has_ciphertexts);
        // A starting node checks its master keys against `definitions` and `signing_keys`. Reseal one first and the
        // other last, so that halfway through a node starts only if it has both the new key and the old.
        tables.sort_by_key(|table| (table.name != "definitions", table.name == "signing_keys"));

        let mut replaced = 0;
        for table in &tables {
            // The primary key of the last row seen; empty before the first page.
            let mut after = Vec::new();
            loop {
                let page = self.ciphertexts_after(table, &after).await?;
                let Some(last) = page.last() else { break };
                after = key_of(table, last)?;

                let swaps = reseal_page(table, &page, &reseal)?;
                replaced += self.swap_ciphertexts(table, swaps).await?;
            }
        }
        Ok(replaced)
    }

    /// One page of a table's ciphertexts, by primary key.
    async fn ciphertexts_after(&self, table: &Table, after: &[Arg<'static>]) -> Result<Vec<Row>> {
        let name = table.quoted_name();
        let key = key_columns(table);
        let condition =
            if after.is_empty() { String::new() } else { format!("AND ({key}) > ({})", key_placeholders(table)) };
        let sql = format!(
            "SELECT {key}, sealed FROM {name} WHERE sealed IS NOT NULL {condition} ORDER BY {key} LIMIT {BATCH_SIZE}"
        );
        self.pool().fetch_dynamic(&sql, after).await
    }

    /// One statement does it, so that no row stays locked for a round trip to each of the others.
    async fn swap_ciphertexts(&self, table: &Table, swaps: Vec<Swap>) -> Result<u64> {
        if swaps.is_empty() {
            return Ok(0);
        }
        let sql = swap_statement(table, swaps.len());
        let values: Vec<Arg<'static>> = swaps.into_iter().flatten().collect();

        let mut tx = self.begin().await?;
        let replaced = tx.execute_dynamic(&sql, &values).await?;
        tx.commit().await?;

        if self.is_sqlite() {
            tokio::time::sleep(SQLITE_PAUSE).await;
        }
        Ok(replaced)
    }
}

/// The statement that takes the parameters of `count` swaps.
fn swap_statement(table: &Table, count: usize) -> String {
    let name = table.quoted_name();
    let key = key_columns(table);
    let width = table.key.len() + 2;
    let key_and_old = numbered("column", 1..width);
    let rows: Vec<String> =
        (0..count).map(|row| format!("({})", numbered("$", row * width + 1..=(row + 1) * width))).collect();
    format!(
        "UPDATE {name} SET sealed = column{width} FROM (VALUES {}) AS given WHERE ({key}, sealed) = ({key_and_old})",
        rows.join(", ")
    )
}

/// The parameters that replace one ciphertext: the row's primary key, the old ciphertext and the new one.
type Swap = Vec<Arg<'static>>;

/// A swap for each row whose ciphertext `reseal` changes.
fn reseal_page<E: From<Error>>(
    table: &Table,
    page: &[Row],
    reseal: &impl Fn(&SealedValue) -> Result<Sealed, E>,
) -> Result<Vec<Swap>, E> {
    let mut swaps = Vec::new();
    for row in page {
        let old = value_of(table, row)?;
        let new = reseal(&old)?;
        if new != old.sealed {
            let mut swap = key_of(table, row)?;
            swap.push(Arg::Text(Some(old.sealed.0.into())));
            swap.push(Arg::Text(Some(new.0.into())));
            swaps.push(swap);
        }
    }
    Ok(swaps)
}

fn key_columns(table: &Table) -> String {
    quoted(table.key.iter().map(|field| field.name.as_str()))
}

/// `$1, $2, …`, one for each column of the primary key.
fn key_placeholders(table: &Table) -> String {
    numbered("$", 1..=table.key.len())
}

/// Each number after `prefix`, joined by commas.
fn numbered(prefix: &str, numbers: impl Iterator<Item = usize>) -> String {
    let names: Vec<String> = numbers.map(|number| format!("{prefix}{number}")).collect();
    names.join(", ")
}

fn key_of(table: &Table, row: &Row) -> Result<Vec<Arg<'static>>> {
    let mut key = Vec::new();
    for field in &table.key {
        let value = field.arg(field.read(row)?);
        key.push(value.ok_or_else(|| unsupported(format!("a key of {} has the wrong type", table.name)))?);
    }
    Ok(key)
}

fn value_of(table: &Table, row: &Row) -> Result<SealedValue> {
    let mut parts = Vec::new();
    for field in table.key.iter().filter(|field| field.name != "tenant") {
        parts.push(match field.read(row)? {
            Value::String(text) => text,
            other => other.to_string(),
        });
    }
    Ok(SealedValue {
        tenant: row.get("tenant")?,
        table: table.name.clone(),
        row: parts.join("/"),
        sealed: row.get("sealed")?,
    })
}
