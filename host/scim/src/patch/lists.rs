//! Operations on multi-valued attributes.

use std::collections::HashSet;

use mortise_identity::Result;
use serde_json::{Value, json};

use super::{MAX_VISITS, Op, Patcher};
use crate::error::ScimType;
use crate::schema::{self, Attribute};
use crate::{Filter, Operator, input};

const BYTES_PER_VISIT: usize = 4;

impl Patcher {
    pub(super) fn change_list(
        &mut self,
        items: Vec<Value>,
        attribute: &Attribute,
        inner: &[&Attribute],
        filter: Option<&Filter>,
        value: &Value,
    ) -> Result<Vec<Value>> {
        self.visit(items.len() * filter.map_or(1, |filter| filter.paths().len()))?;
        if filter.is_none() && inner.is_empty() {
            return self.change_whole_list(items, attribute, value);
        }
        if let Some(filter) = filter {
            filter.check(attribute.parts)?;
        }

        // Each item that matches gets a copy of the value.
        let visits_per_copy = value.to_string().len() / BYTES_PER_VISIT;
        let mut kept = Vec::new();
        let mut changed = Vec::new();
        let mut has_match = false;
        for item in items {
            if filter.is_some_and(|filter| !filter.matches(attribute.parts, &item)) {
                kept.push(item);
                continue;
            }
            has_match = true;
            self.visit(visits_per_copy)?;
            if let Some(new) = self.change_single(Some(item), attribute, inner, value)? {
                changed.push(kept.len());
                kept.push(new);
            }
        }

        if !has_match && self.op != Op::Remove && !value.is_null() {
            // Entra sets `emails[type eq "work"].value` of someone who has no such entry, with either operation.
            let mut item = json!({});
            let may_create = self.op == Op::Add || !inner.is_empty();
            if !may_create || filter.is_some_and(|filter| !fill_in(&mut item, attribute, filter)) {
                return Err(ScimType::NoTarget.because(format!("No value of `{}` matches the path.", attribute.name)));
            }
            if let Some(new) = self.change_single(Some(item), attribute, inner, value)? {
                changed.push(kept.len());
                kept.extend(input::clean_items(attribute, &new)?);
            }
        }
        keep_one_primary(&mut kept, changed);
        Ok(kept)
    }

    fn visit(&mut self, count: usize) -> Result<()> {
        self.visits += count;
        if self.visits > MAX_VISITS {
            return Err(ScimType::TooMany.because("This is too much for one request. Send fewer operations at once."));
        }
        Ok(())
    }

    fn change_whole_list(&self, mut items: Vec<Value>, attribute: &Attribute, value: &Value) -> Result<Vec<Value>> {
        let sent = input::clean_items(attribute, value)?;
        match self.op {
            Op::Replace => return Ok(sent),
            Op::Remove if value.is_null() => items.clear(),
            // Entra lists those whom it removes.
            Op::Remove => {
                let leaving: HashSet<String> = sent.iter().map(identity_of).collect();
                items.retain(|item| !leaving.contains(&identity_of(item)));
            }
            Op::Add => {
                let first_new = items.len();
                let mut held: HashSet<String> = items.iter().map(Value::to_string).collect();
                items.extend(sent.into_iter().filter(|item| held.insert(item.to_string())));
                let added = (first_new..items.len()).collect();
                keep_one_primary(&mut items, added);
            }
        }
        Ok(items)
    }
}

fn identity_of(item: &Value) -> String {
    item.get("value").unwrap_or(item).to_string()
}

/// Gives a new item what a filter asks for. Returns false unless the filter only names values.
fn fill_in(item: &mut Value, attribute: &Attribute, filter: &Filter) -> bool {
    match filter {
        Filter::Compare(path, Operator::Equal, value) => {
            let Some(part) = schema::named(attribute.parts, &path.name) else { return false };
            item[part.name] = value.clone();
            true
        }
        Filter::And(filters) => filters.iter().all(|filter| fill_in(item, attribute, filter)),
        _ => false,
    }
}

/// RFC 7644 §3.5.2: a value that becomes the primary one takes that from the others.
fn keep_one_primary(items: &mut [Value], changed: Vec<usize>) {
    let is_primary = |item: &Value| item["primary"] == true;
    let Some(primary) = changed.into_iter().find(|index| items.get(*index).is_some_and(is_primary)) else { return };
    for (index, item) in items.iter_mut().enumerate() {
        if index != primary && is_primary(item) {
            item["primary"] = Value::Bool(false);
        }
    }
}
