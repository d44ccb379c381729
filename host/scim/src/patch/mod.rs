//! PATCH (RFC 7644 §3.5.2), as Entra and Okta send it too.

mod lists;
#[cfg(test)]
mod tests;

use mortise_identity::Result;
use mortise_model::JsonObject;
use serde_json::Value;

use crate::error::ScimType;
use crate::input::{self, field};
use crate::schema::{self, Attribute, Attributes, Type};
use crate::{Filter, PatchPath};

const MAX_OPERATIONS: usize = 1000;
/// How many values of lists one request may go through. Each operation on a group's members goes through all.
const MAX_VISITS: usize = 2_000_000;

#[derive(Clone, Copy, PartialEq)]
enum Op {
    Add,
    Replace,
    Remove,
}

/// The document after all the operations of a request.
pub(crate) fn apply(attributes: Attributes, mut document: JsonObject, request: &JsonObject) -> Result<JsonObject> {
    let operations = match field(request, "Operations") {
        Some(Value::Array(operations)) if !operations.is_empty() => operations,
        _ => return Err(ScimType::InvalidSyntax.because("`Operations` must be a list of at least one operation.")),
    };
    if operations.len() > MAX_OPERATIONS {
        return Err(ScimType::TooMany.because(format!("A request may have at most {MAX_OPERATIONS} operations.")));
    }

    let mut patcher = Patcher { op: Op::Add, visits: 0 };
    for operation in operations {
        let Value::Object(operation) = operation else {
            return Err(ScimType::InvalidSyntax.because("Each operation must be an object."));
        };
        patcher.op = op_of(operation)?;
        patcher.apply(attributes, &mut document, operation)?;
    }
    input::clean_object(attributes, &document)
}

fn op_of(operation: &JsonObject) -> Result<Op> {
    // Entra capitalises these.
    match field(operation, "op").and_then(Value::as_str).map(str::to_ascii_lowercase).as_deref() {
        Some("add") => Ok(Op::Add),
        Some("replace") => Ok(Op::Replace),
        Some("remove") => Ok(Op::Remove),
        _ => Err(ScimType::InvalidSyntax.because("`op` must be `add`, `replace` or `remove`.")),
    }
}

fn parse_path(text: &str) -> Result<PatchPath> {
    PatchPath::parse(text)
        .map_err(|error| ScimType::InvalidPath.because(format!("The path is not valid: {}.", error.0)))
}

struct Patcher {
    /// Of the operation at hand.
    op: Op,
    visits: usize,
}

impl Patcher {
    fn apply(&mut self, attributes: Attributes, document: &mut JsonObject, operation: &JsonObject) -> Result<()> {
        let value = field(operation, "value");
        if value.is_none() && self.op != Op::Remove {
            return Err(ScimType::InvalidValue.because("`add` and `replace` need a `value`."));
        }
        let value = value.unwrap_or(&Value::Null);

        match field(operation, "path") {
            Some(Value::String(path)) => self.at_path(attributes, document, &parse_path(path)?, value),
            Some(Value::Null) | None if self.op == Op::Remove => {
                Err(ScimType::NoTarget.because("`remove` needs a `path`."))
            }
            Some(Value::Null) | None => match value {
                Value::Object(values) => self.merge(attributes, document, values),
                _ => Err(ScimType::InvalidValue.because("Without a `path`, the `value` must be an object.")),
            },
            Some(_) => Err(ScimType::InvalidPath.because("`path` must be a string.")),
        }
    }

    fn at_path(
        &mut self,
        attributes: Attributes,
        document: &mut JsonObject,
        path: &PatchPath,
        value: &Value,
    ) -> Result<()> {
        let name = &path.attribute.name;
        let Some(chain) = schema::resolve(attributes, &path.attribute) else {
            // A mapping to an extension that is not served must not hold up a deactivation in the same request.
            if path.attribute.schema.is_some() || name.eq_ignore_ascii_case("password") {
                return Ok(());
            }
            return Err(ScimType::InvalidPath.because(format!("The path with `{name}` names no attribute.")));
        };
        if chain.iter().any(|attribute| attribute.is_read_only) {
            return Err(ScimType::Mutability.because(format!("`{name}` is read-only.")));
        }
        self.change(document, &chain, path.filter.as_ref(), value)
    }

    /// Each key is a path, since Entra sends dotted ones and URNs. Okta sends the read-only `id` along.
    fn merge(&mut self, attributes: Attributes, object: &mut JsonObject, values: &JsonObject) -> Result<()> {
        for (key, value) in values {
            let path = parse_path(key)?;
            if let Some(chain) = schema::resolve(attributes, &path.attribute)
                && chain.iter().all(|attribute| !attribute.is_read_only)
            {
                self.change(object, &chain, path.filter.as_ref(), value)?;
            }
        }
        Ok(())
    }

    fn change(
        &mut self,
        object: &mut JsonObject,
        chain: &[&Attribute],
        filter: Option<&Filter>,
        value: &Value,
    ) -> Result<()> {
        let Some((attribute, inner)) = chain.split_first() else { return Ok(()) };
        let old = object.remove(attribute.name);

        let new = if attribute.is_list {
            let items = match old {
                Some(Value::Array(items)) => items,
                _ => Vec::new(),
            };
            Some(Value::Array(self.change_list(items, attribute, inner, filter, value)?))
        } else if filter.is_some() {
            return Err(ScimType::InvalidPath.because(format!("`{}` is not a list.", attribute.name)));
        } else {
            self.change_single(old, attribute, inner, value)?
        };

        if let Some(new) = new {
            object.insert(attribute.name.to_owned(), new);
        } else if attribute.is_required {
            return Err(ScimType::Mutability.because(format!("`{}` cannot be removed.", attribute.name)));
        }
        Ok(())
    }

    /// The new value of an attribute that is no list, or of one item of a list.
    fn change_single(
        &mut self,
        old: Option<Value>,
        attribute: &Attribute,
        inner: &[&Attribute],
        value: &Value,
    ) -> Result<Option<Value>> {
        let mut parts = match old {
            Some(Value::Object(parts)) => parts,
            _ => JsonObject::new(),
        };
        if !inner.is_empty() {
            self.change(&mut parts, inner, None, value)?;
            return Ok(Some(Value::Object(parts)));
        }
        if self.op == Op::Remove {
            return Ok(None);
        }
        // §3.5.2.3: the sub-attributes that are not named stay.
        if attribute.kind == Type::Complex
            && let Value::Object(values) = value
        {
            self.merge(attribute.parts, &mut parts, values)?;
            return Ok(Some(Value::Object(parts)));
        }
        input::clean(&Attribute { is_list: false, ..*attribute }, value)
    }
}
