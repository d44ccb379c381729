//! Parses booleans that arrive as text.

use crate::Invalid;

const YES: [&str; 4] = ["true", "on", "yes", "1"];
const NO: [&str; 5] = ["false", "off", "no", "0", ""];

/// Reads a checkbox, or a switch in a query. One that is absent means no, and an unknown word is an error.
pub fn parse_flag(field: &str, text: Option<&str>) -> Result<bool, Invalid> {
    let word = text.unwrap_or_default().trim().to_ascii_lowercase();
    if YES.contains(&word.as_str()) {
        return Ok(true);
    }
    if NO.contains(&word.as_str()) {
        return Ok(false);
    }
    Err(Invalid::new(field, "must be `true` or `false`"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_word_for_yes_means_yes() {
        for yes in ["true", "TRUE", " on ", "yes", "1"] {
            assert_eq!(parse_flag("sure", Some(yes)), Ok(true), "{yes}");
        }
        for no in [None, Some(""), Some("false"), Some("No"), Some("off"), Some("0")] {
            assert_eq!(parse_flag("sure", no), Ok(false), "{no:?}");
        }
        for unknown in ["nein", "2", "null", "{}", "true false"] {
            assert_eq!(parse_flag("sure", Some(unknown)).unwrap_err().field, "sure", "{unknown}");
        }
    }
}
