/// A value that breaks a rule.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, thiserror::Error)]
#[error("`{field}` {problem}")]
pub struct Invalid {
    /// A dotted path.
    pub field: String,
    /// The rest of a sentence that starts with the field's name, such as "is too long".
    pub problem: String,
}

impl Invalid {
    pub fn new(field: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { field: field.into(), problem: problem.into() }
    }

    /// Returns an error unless the rule holds.
    pub fn unless(holds: bool, field: &str, problem: &str) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(field, problem)) }
    }
}

/// Checks a name that appears unescaped in paths, cookies and headers.
pub fn check_name(field: &str, name: &str) -> Result<(), Invalid> {
    let is_valid = name.len() <= 64
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    Invalid::unless(
        is_valid,
        field,
        "must be 1 to 64 letters, digits, `-`, `_` or `.`, and start with a letter or digit",
    )
}

/// Checks one line of free text.
pub fn check_text(field: &str, text: &str, max_chars: usize) -> Result<(), Invalid> {
    Invalid::unless(!text.trim().is_empty(), field, "must not be empty")?;
    if text.chars().count() > max_chars {
        return Err(Invalid::new(field, format!("must have at most {max_chars} characters")));
    }
    Invalid::unless(!text.contains(char::is_control), field, "must not contain control characters")
}
