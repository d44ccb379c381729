//! `attributes` and `excludedAttributes` (RFC 7644 §3.4.2.5).

use mortise_model::JsonObject;
use serde_json::Value;

use crate::AttributePath;
use crate::schema::{self, Attributes};

const ALWAYS_RETURNED: [&str; 2] = ["id", "schemas"];

/// The names along a path.
type Names = Vec<&'static str>;

pub(crate) struct Projection {
    /// None for all.
    wanted: Option<Vec<Names>>,
    excluded: Vec<Names>,
}

impl Projection {
    pub fn new(attributes: Attributes, wanted: &[AttributePath], excluded: &[AttributePath]) -> Self {
        let resolve = |paths: &[AttributePath]| -> Vec<Names> {
            let chains = paths.iter().filter_map(|path| schema::resolve(attributes, path));
            chains.map(|chain| chain.iter().map(|attribute| attribute.name).collect()).collect()
        };
        let wanted = if wanted.is_empty() { None } else { Some(resolve(wanted)) };
        Self { wanted, excluded: resolve(excluded) }
    }

    /// Whether anything of what lies at a path is returned.
    pub fn shows(&self, path: &[&str]) -> bool {
        if path.len() == 1 && ALWAYS_RETURNED.contains(&path[0]) {
            return true;
        }
        let overlaps = |names: &Names| names.iter().zip(path).all(|(name, step)| name == step);
        if self.excluded.iter().any(|names| names.len() <= path.len() && overlaps(names)) {
            return false;
        }
        self.wanted.as_ref().is_none_or(|wanted| wanted.iter().any(overlaps))
    }

    pub fn apply(&self, resource: Value) -> Value {
        if self.wanted.is_none() && self.excluded.is_empty() {
            return resource;
        }
        self.part_at(&[], &resource).unwrap_or_default()
    }

    /// None if nothing is left of it.
    fn part_at(&self, path: &[&str], value: &Value) -> Option<Value> {
        match value {
            Value::Object(fields) => {
                let mut shown = JsonObject::new();
                for (name, inner) in fields {
                    let mut inner_path = path.to_vec();
                    inner_path.push(name.as_str());
                    if self.shows(&inner_path)
                        && let Some(part) = self.part_at(&inner_path, inner)
                    {
                        shown.insert(name.clone(), part);
                    }
                }
                if shown.is_empty() { None } else { Some(Value::Object(shown)) }
            }
            Value::Array(items) => {
                let shown: Vec<Value> = items.iter().filter_map(|item| self.part_at(path, item)).collect();
                if shown.is_empty() { None } else { Some(Value::Array(shown)) }
            }
            _ => Some(value.clone()),
        }
    }
}
