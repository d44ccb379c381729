//! The parameters of a request, from its query (RFC 7644 §3.4.2) or from the body of a search (§3.4.3).

use mortise_identity::Result;
use mortise_model::{JsonObject, ScimKind};
use serde_json::Value;

use crate::error::ScimType;
use crate::input::field;
use crate::projection::Projection;
use crate::{AttributePath, Filter, schema};

const DEFAULT_COUNT: usize = 100;
pub(crate) const MAX_COUNT: usize = 500;
const MAX_PATHS: usize = 100;

pub struct Query {
    pub(crate) filter: Option<Filter>,
    /// From 1.
    pub(crate) start_index: usize,
    pub(crate) count: usize,
    attributes: Vec<AttributePath>,
    excluded: Vec<AttributePath>,
}

impl Query {
    pub fn of_pairs(pairs: Vec<(String, String)>) -> Result<Self> {
        let parameters: JsonObject = pairs.into_iter().map(|(name, value)| (name, Value::String(value))).collect();
        Self::of_body(&parameters)
    }

    /// Other parameters are ignored. Entra adds its flags to the query.
    pub fn of_body(parameters: &JsonObject) -> Result<Self> {
        let filter = match field(parameters, "filter") {
            None | Some(Value::Null) => None,
            Some(Value::String(text)) => match Filter::parse(text) {
                Ok(filter) => Some(filter),
                Err(error) => {
                    return Err(ScimType::InvalidFilter.because(format!("The filter is not valid: {}.", error.0)));
                }
            },
            Some(_) => return Err(ScimType::InvalidFilter.because("`filter` must be a string.")),
        };
        Ok(Self {
            filter,
            start_index: number(parameters, "startIndex")?.unwrap_or(1).max(1),
            count: number(parameters, "count")?.unwrap_or(DEFAULT_COUNT).min(MAX_COUNT),
            attributes: paths(parameters, "attributes")?,
            excluded: paths(parameters, "excludedAttributes")?,
        })
    }

    pub(crate) fn projection(&self, kind: ScimKind) -> Projection {
        Projection::new(schema::attributes_of(kind), &self.attributes, &self.excluded)
    }
}

/// RFC 7644 §3.4.2.4: a negative number counts as the lowest that is valid.
fn number(parameters: &JsonObject, name: &str) -> Result<Option<usize>> {
    let number = match field(parameters, name) {
        None | Some(Value::Null) => return Ok(None),
        Some(Value::String(text)) => text.parse::<i64>().ok(),
        Some(other) => other.as_i64(),
    };
    match number {
        Some(number) => Ok(Some(usize::try_from(number).unwrap_or_default())),
        None => Err(ScimType::InvalidValue.because(format!("`{name}` must be a whole number."))),
    }
}

fn paths(parameters: &JsonObject, name: &str) -> Result<Vec<AttributePath>> {
    let invalid = || ScimType::InvalidValue.because(format!("`{name}` must list at most {MAX_PATHS} attributes."));
    let texts: Vec<&str> = match field(parameters, name) {
        None | Some(Value::Null) => Vec::new(),
        Some(Value::String(list)) => list.split(',').map(str::trim).filter(|text| !text.is_empty()).collect(),
        Some(Value::Array(items)) => items.iter().map(|item| item.as_str().unwrap_or_default()).collect(),
        Some(_) => return Err(invalid()),
    };
    if texts.len() > MAX_PATHS {
        return Err(invalid());
    }
    texts.into_iter().map(|text| AttributePath::parse(text).map_err(|_| invalid())).collect()
}
