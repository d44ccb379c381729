//! Filters (RFC 7644 §3.4.2.2) and the paths of PATCH (§3.5.2).

mod evaluate;
mod parse;
#[cfg(test)]
mod tests;

use serde_json::Value;

/// `[schema:]name[.part]`, as it was written.
#[derive(Clone, Debug, PartialEq)]
pub struct AttributePath {
    pub schema: Option<String>,
    pub name: String,
    pub part: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Equal,
    NotEqual,
    Contains,
    StartsWith,
    EndsWith,
    Greater,
    GreaterOrEqual,
    Less,
    LessOrEqual,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Filter {
    Present(AttributePath),
    Compare(AttributePath, Operator, Value),
    /// `path[filter]`: one of the attribute's values matches.
    Any(AttributePath, Box<Filter>),
    Not(Box<Filter>),
    And(Vec<Filter>),
    Or(Vec<Filter>),
}

/// What an operation of PATCH changes. In `emails[type eq "work"].value`, the attribute is `emails.value`.
#[derive(Clone, Debug, PartialEq)]
pub struct PatchPath {
    pub attribute: AttributePath,
    pub filter: Option<Filter>,
}
