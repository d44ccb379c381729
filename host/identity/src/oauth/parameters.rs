//! The parameters of an OAuth request, from its query or its form.

use mortise_model::{Invalid, Scopes};

use crate::Result;

const MAX_COUNT: usize = 100;
const MAX_SCOPE_BYTES: usize = 4096;
const MAX_STATE_BYTES: usize = 4096;
/// RFC 8707 §2 and RFC 8693 §2.1.
const REPEATABLE: [&str; 2] = ["resource", "audience"];

/// The parameters of a request.
#[derive(Clone, Default)]
pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    /// RFC 6749 §3.1: a parameter without a value counts as absent, and none may be repeated.
    pub fn new(mut pairs: Vec<(String, String)>) -> Result<Self> {
        Invalid::unless(pairs.len() <= MAX_COUNT, "parameters", "must be at most 100")?;
        pairs.retain(|(_, value)| !value.is_empty());
        for (index, (name, value)) in pairs.iter().enumerate() {
            let is_first = pairs[..index].iter().all(|(earlier, _)| earlier != name);
            Invalid::unless(is_first || REPEATABLE.contains(&name.as_str()), name, "must not be repeated")?;
            Invalid::unless(name != "scope" || value.len() <= MAX_SCOPE_BYTES, name, "must have at most 4096 bytes")?;
            Invalid::unless(!value.contains('\0'), name, "must not contain the NUL character")?;
        }
        Ok(Self(pairs))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub fn require(&self, name: &str) -> Result<&str> {
        self.get(name).ok_or_else(|| Invalid::new(name, "is required").into())
    }

    /// A value that is stored and sent back, and so has a limit of its own.
    pub(super) fn bounded(&self, name: &str, max_bytes: usize) -> Result<Option<String>> {
        match self.get(name) {
            Some(value) if value.len() > max_bytes => {
                Err(Invalid::new(name, format!("must have at most {max_bytes} bytes")).into())
            }
            value => Ok(value.map(str::to_owned)),
        }
    }

    pub(super) fn state(&self) -> Result<Option<String>> {
        self.bounded("state", MAX_STATE_BYTES)
    }

    /// The words of a space-separated list.
    pub(super) fn words(&self, name: &str) -> Vec<&str> {
        self.get(name).unwrap_or_default().split(' ').filter(|word| !word.is_empty()).collect()
    }

    pub(super) fn scopes(&self) -> Option<Scopes> {
        self.get("scope").map(Scopes::parse)
    }

    pub(super) fn all(&self, name: &str) -> Vec<String> {
        self.0.iter().filter(|(key, _)| key == name).map(|(_, value)| value.clone()).collect()
    }

    /// All but those named.
    pub fn without(&self, names: &[&str]) -> Vec<(String, String)> {
        self.0.iter().filter(|(key, _)| !names.contains(&key.as_str())).cloned().collect()
    }
}
