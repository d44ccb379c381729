//! Keeps an operator's filter within the project.

use mortise_sdk::{Error, Result};

/// It travels in a URL.
const FILTER_LIMIT: usize = 2000;

/// The project's issues that meet a condition of ours and the filter, if there are such.
pub fn select(project: &str, condition: Option<String>, filter: Option<&str>) -> Result<String> {
    let filter = filter.map(str::trim).filter(|filter| !filter.is_empty()).map(enclose).transpose()?;
    let clauses = [Some(format!("project = \"{project}\"")), condition, filter];
    Ok(clauses.into_iter().flatten().collect::<Vec<_>>().join(" AND "))
}

/// Puts a filter in parentheses that it cannot leave, so that it can only narrow what stands beside it.
fn enclose(filter: &str) -> Result<String> {
    if filter.len() > FILTER_LIMIT {
        return Err(refusal(&format!("is longer than {FILTER_LIMIT} bytes")));
    }
    let bare = outside_quotes(filter)?.to_ascii_lowercase();
    let mut depth = 0_usize;
    for character in bare.chars() {
        match character {
            '(' => depth += 1,
            ')' => depth = depth.checked_sub(1).ok_or_else(|| refusal("closes a parenthesis that it did not open"))?,
            '\\' => return Err(refusal("has a backslash outside quotes")),
            _ => {}
        }
    }
    if depth > 0 {
        return Err(refusal("leaves a parenthesis open"));
    }
    let words: Vec<&str> =
        bare.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty()).collect();
    if words.windows(2).any(|pair| matches!(pair, ["order", "by"])) {
        return Err(refusal("has an ORDER BY, but sync must read issues in the order in which they changed"));
    }
    Ok(format!("({filter})"))
}

/// The filter with a space in place of each quoted string.
fn outside_quotes(filter: &str) -> Result<String> {
    let (mut bare, mut quote, mut is_escaped) = (String::new(), None, false);
    for character in filter.chars() {
        match quote {
            None if matches!(character, '"' | '\'') => quote = Some(character),
            None => bare.push(character),
            Some(_) if character.is_control() => return Err(refusal("has a line break within quotes")),
            Some(_) if is_escaped || character == '\\' => is_escaped = !is_escaped,
            Some(open) if character == open => {
                quote = None;
                bare.push(' ');
            }
            Some(_) => {}
        }
    }
    if quote.is_some() { Err(refusal("leaves a quote open")) } else { Ok(bare) }
}

fn refusal(fault: &str) -> Error {
    Error::refused(format!("the filter {fault}"))
}

#[cfg(test)]
mod tests;
