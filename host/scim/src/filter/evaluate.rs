//! What a filter means for a resource, and which index can answer it.

use std::cmp::Ordering;

use mortise_identity::Result;
use mortise_model::{ScimKey, login_key};
use serde_json::Value;

use super::{AttributePath, Filter, Operator};
use crate::error::ScimType;
use crate::input::boolean_of;
use crate::schema::{self, Attribute, Attributes, Type};

impl Filter {
    /// Refuses an attribute that does not exist, and a comparison that its type does not have.
    pub(crate) fn check(&self, attributes: Attributes) -> Result<()> {
        let unknown = |path: &AttributePath| {
            let part = path.part.as_ref().map(|part| format!(".{part}")).unwrap_or_default();
            ScimType::InvalidFilter.because(format!("There is no attribute `{}{part}` to filter by.", path.name))
        };
        match self {
            Self::Present(path) => last_of(schema::resolve(attributes, path)).map(drop).ok_or_else(|| unknown(path)),
            Self::Compare(path, operator, value) => {
                let attribute = last_of(compared(attributes, path)).ok_or_else(|| unknown(path))?;
                if !is_comparable(attribute, *operator, value) {
                    let text = format!("`{}` cannot be compared with that operator and value.", path.name);
                    return Err(ScimType::InvalidFilter.because(text));
                }
                Ok(())
            }
            Self::Any(path, filter) => {
                filter.check(last_of(schema::resolve(attributes, path)).ok_or_else(|| unknown(path))?.parts)
            }
            Self::Not(filter) => filter.check(attributes),
            Self::And(filters) | Self::Or(filters) => filters.iter().try_for_each(|filter| filter.check(attributes)),
        }
    }

    /// An attribute that does not exist counts as unassigned.
    pub(crate) fn matches(&self, attributes: Attributes, resource: &Value) -> bool {
        match self {
            Self::Present(path) => {
                schema::resolve(attributes, path).is_some_and(|chain| !values_at(resource, &chain).is_empty())
            }
            Self::Compare(path, operator, wanted) => {
                let chain = compared(attributes, path).unwrap_or_default();
                let Some(attribute) = chain.last() else { return *operator == Operator::NotEqual };
                let values = values_at(resource, &chain);
                if wanted.is_null() {
                    return values.is_empty() == (*operator == Operator::Equal);
                }
                if values.is_empty() {
                    return *operator == Operator::NotEqual;
                }
                values.iter().any(|value| compare(attribute, value, *operator, wanted))
            }
            Self::Any(path, filter) => {
                let chain = schema::resolve(attributes, path).unwrap_or_default();
                let Some(attribute) = chain.last() else { return false };
                values_at(resource, &chain).iter().any(|value| filter.matches(attribute.parts, value))
            }
            Self::Not(filter) => !filter.matches(attributes, resource),
            Self::And(filters) => filters.iter().all(|filter| filter.matches(attributes, resource)),
            Self::Or(filters) => filters.iter().any(|filter| filter.matches(attributes, resource)),
        }
    }

    /// The path of each term, apart from those within brackets.
    pub(crate) fn paths(&self) -> Vec<&AttributePath> {
        match self {
            Self::Present(path) | Self::Compare(path, ..) | Self::Any(path, _) => vec![path],
            Self::Not(filter) => filter.paths(),
            Self::And(filters) | Self::Or(filters) => filters.iter().flat_map(Self::paths).collect(),
        }
    }

    /// Keys of which every match has at least one. None if no index can answer the filter.
    pub(crate) fn keys(&self, attributes: Attributes) -> Option<Vec<ScimKey>> {
        self.keys_within(attributes, &[])
    }

    fn keys_within(&self, attributes: Attributes, outer: &[&'static str]) -> Option<Vec<ScimKey>> {
        let names_of = |chain: &[&'static Attribute]| -> Vec<&'static str> {
            outer.iter().copied().chain(chain.iter().map(|attribute| attribute.name)).collect()
        };
        match self {
            Self::Compare(path, Operator::Equal, Value::String(text)) => {
                let key = match names_of(&compared(attributes, path)?).as_slice() {
                    ["id"] => ScimKey::id(text),
                    ["externalId"] => ScimKey::external_id(text),
                    ["userName"] => ScimKey::user_name(text),
                    ["displayName"] => ScimKey::display_name(text),
                    ["emails", "value"] => ScimKey::email(text),
                    _ => return None,
                };
                Some(vec![key])
            }
            Self::Any(path, filter) => {
                let chain = schema::resolve(attributes, path)?;
                filter.keys_within(chain.last()?.parts, &names_of(&chain))
            }
            Self::And(filters) => filters.iter().find_map(|filter| filter.keys_within(attributes, outer)),
            Self::Or(filters) => {
                let mut keys = Vec::new();
                for filter in filters {
                    keys.extend(filter.keys_within(attributes, outer)?);
                }
                Some(keys)
            }
            Self::Present(_) | Self::Compare(..) | Self::Not(_) => None,
        }
    }
}

fn last_of(chain: Option<Vec<&'static Attribute>>) -> Option<&'static Attribute> {
    chain?.pop()
}

/// A complex attribute is compared by its `value`, as in `emails co "example.org"`.
fn compared(attributes: Attributes, path: &AttributePath) -> Option<Vec<&'static Attribute>> {
    let mut chain = schema::resolve(attributes, path)?;
    let last = *chain.last()?;
    if last.kind == Type::Complex {
        chain.push(schema::named(last.parts, "value")?);
    }
    Some(chain)
}

fn values_at<'a>(resource: &'a Value, chain: &[&Attribute]) -> Vec<&'a Value> {
    let mut values = vec![resource];
    for attribute in chain {
        let mut inner = Vec::new();
        for value in values {
            match value.get(attribute.name) {
                Some(Value::Array(items)) => inner.extend(items),
                Some(Value::Null) | None => {}
                Some(single) => inner.push(single),
            }
        }
        values = inner;
    }
    values
}

fn is_comparable(attribute: &Attribute, operator: Operator, wanted: &Value) -> bool {
    let is_equality = matches!(operator, Operator::Equal | Operator::NotEqual);
    if wanted.is_null() {
        return is_equality;
    }
    match attribute.kind {
        Type::Boolean => is_equality && boolean_of(wanted).is_some(),
        Type::Binary => is_equality && wanted.is_string(),
        Type::DateTime => time_of(wanted).is_some(),
        Type::Text | Type::Reference(_) | Type::Complex => wanted.is_string(),
    }
}

fn time_of(value: &Value) -> Option<jiff::Timestamp> {
    value.as_str()?.parse().ok()
}

fn compare(attribute: &Attribute, value: &Value, operator: Operator, wanted: &Value) -> bool {
    if attribute.kind == Type::Boolean {
        return holds(operator, boolean_of(value).cmp(&boolean_of(wanted)));
    }
    if attribute.kind == Type::DateTime {
        return holds(operator, time_of(value).cmp(&time_of(wanted)));
    }

    // Letter case is ignored as in the index, so that a lookup and a scan agree.
    let fold = |text: &Value| {
        let text = text.as_str().unwrap_or_default();
        if attribute.is_case_exact { text.to_owned() } else { login_key(text) }
    };
    let value = fold(value);
    let wanted = fold(wanted);
    match operator {
        Operator::Contains => value.contains(&wanted),
        Operator::StartsWith => value.starts_with(&wanted),
        Operator::EndsWith => value.ends_with(&wanted),
        _ => holds(operator, value.cmp(&wanted)),
    }
}

fn holds(operator: Operator, order: Ordering) -> bool {
    match operator {
        Operator::Equal => order.is_eq(),
        Operator::NotEqual => order.is_ne(),
        Operator::Greater => order.is_gt(),
        Operator::GreaterOrEqual => order.is_ge(),
        Operator::Less => order.is_lt(),
        Operator::LessOrEqual => order.is_le(),
        Operator::Contains | Operator::StartsWith | Operator::EndsWith => false,
    }
}
