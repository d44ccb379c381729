//! Every ciphertext in the database: whatever is in a column named `sealed`.

use std::collections::BTreeMap;

use mortise_model::{Sealed, TenantId};
use serde_json::Value;

use crate::schema::{Table, tables_at, unsupported};
use crate::sql::built::quoted;
use crate::sql::{Arg, Connection, Row};
use crate::{Error, Result, Store, migrations};

/// Small enough that a sign-in never waits long behind a rotation.
const BATCH: usize = 200;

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
        for row in connection.fetch_built(&sql, &[]).await? {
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
        // A starting node checks its keys against these two. With one first and the other last, it refuses to start
        // halfway through unless it has both the new key and the old.
        tables.sort_by_key(|table| (table.name != "definitions", table.name == "signing_keys"));
        let mut replaced = 0;
        for table in &tables {
            let mut after = Vec::new();
            loop {
                let page = self.pool().fetch_built(&select_page(table, !after.is_empty()), &after).await?;
                let Some(last) = page.last() else { break };
                after = key_of(table, last)?;
                let mut swaps = Vec::new();
                for row in &page {
                    let old = value_of(table, row)?;
                    let new = reseal(&old)?;
                    if new != old.sealed {
                        let mut values = key_of(table, row)?;
                        values.extend([old.sealed, new].map(|sealed| Arg::Text(Some(sealed.0.into()))));
                        swaps.push(values);
                    }
                }
                replaced += self.swap_ciphertexts(table, &swaps).await?;
            }
        }
        Ok(replaced)
    }

    /// Each swap is a row's key, its old ciphertext and its new one.
    async fn swap_ciphertexts(&self, table: &Table, swaps: &[Vec<Arg<'static>>]) -> Result<u64> {
        let ((key, marks), width) = (key_and_marks(table), table.key.len());
        let (name, old, new) = (table.quoted_name(), width + 1, width + 2);
        let sql = format!("UPDATE {name} SET sealed = ${new} WHERE ({key}) = ({marks}) AND sealed = ${old}");
        let (mut tx, mut replaced) = (self.begin().await?, 0);
        for values in swaps {
            replaced += tx.execute_built(&sql, values).await?;
        }
        tx.commit().await?;
        Ok(replaced)
    }
}

fn key_and_marks(table: &Table) -> (String, String) {
    let marks: Vec<String> = (1..=table.key.len()).map(|at| format!("${at}")).collect();
    (quoted(table.key.iter().map(|field| field.name.as_str())), marks.join(", "))
}

fn select_page(table: &Table, continues: bool) -> String {
    let (name, (key, marks)) = (table.quoted_name(), key_and_marks(table));
    let after = if continues { format!("AND ({key}) > ({marks})") } else { String::new() };
    format!("SELECT {key}, sealed FROM {name} WHERE sealed IS NOT NULL {after} ORDER BY {key} LIMIT {BATCH}")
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
    let (tenant, sealed) = (row.get("tenant")?, row.get("sealed")?);
    Ok(SealedValue { tenant, table: table.name.clone(), row: parts.join("/"), sealed })
}
