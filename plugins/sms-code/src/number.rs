//! Telephone numbers, in the form of E.164.

/// Area codes that share +1 with the United States and Canada, but are billed as other countries or at a premium.
const COSTLY_AREA_CODES: [&str; 22] = [
    "242", "246", "264", "268", "284", "345", "441", "473", "649", "658", "664", "721", "758", "767", "784", "809",
    "829", "849", "868", "869", "876", "900",
];

/// With its plus.
const MAX_CALLING_CODE_BYTES: usize = 4;

/// Reads an international number as people write it.
pub fn parse(typed: &str) -> Option<String> {
    let mut compact = typed.replace("(0)", "");
    compact.retain(|c| !c.is_whitespace() && !"-./()".contains(c));

    let digits = compact.strip_prefix('+').or_else(|| compact.strip_prefix("00"))?;
    if !(7..=15).contains(&digits.len()) || !is_digits(digits) {
        return None;
    }
    Some(format!("+{digits}"))
}

/// Only 1 and 7 are calling codes of one digit. Any other single digit would allow a whole continent.
pub fn is_prefix(text: &str) -> bool {
    let Some(digits) = text.strip_prefix('+') else { return false };
    is_digits(digits) && (digits.len() >= 2 || matches!(digits, "1" | "7"))
}

fn is_digits(text: &str) -> bool {
    !text.starts_with('0') && text.bytes().all(|byte| byte.is_ascii_digit())
}

pub fn is_within(number: &str, prefix: &str) -> bool {
    let Some(rest) = number.strip_prefix(prefix) else { return false };
    if prefix != "+1" {
        return true;
    }
    // No area code begins with 0 or 1, and a service may drop either as the trunk prefix.
    !rest.starts_with(['0', '1']) && !COSTLY_AREA_CODES.iter().any(|area| rest.starts_with(*area))
}

/// The number as a service may read it: many drop a zero after the calling code, as in +49 0900.
pub fn without_trunk_zero(number: &str, prefix: &str) -> String {
    match number.strip_prefix(prefix) {
        Some(rest) if prefix.len() <= MAX_CALLING_CODE_BYTES => format!("{prefix}{}", rest.trim_start_matches('0')),
        _ => number.to_owned(),
    }
}

/// Enough for its owner to know a number by, and too little for someone who has only their password.
pub fn masked(number: &str) -> String {
    let last_digits = number.get(number.len().saturating_sub(3)..).unwrap_or_default();
    format!("•••{last_digits}")
}
