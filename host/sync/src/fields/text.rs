//! Fitting text to a tracker, and knowing it again when it comes back.

const ELLIPSIS: char = '…';

/// What survives any conversion between markups: the letters and digits.
pub(crate) fn skeleton(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether `stored` could be `sent` after the tracker has converted or cut it.
pub(crate) fn resembles(sent: &str, stored: &str) -> bool {
    let whole = skeleton(sent);
    let is_start = |kept: String| !kept.is_empty() && kept.len() < whole.len() && whole.starts_with(&kept);
    skeleton(stored) == whole || stored.rsplit_once(ELLIPSIS).is_some_and(|(kept, _)| is_start(skeleton(kept)))
}

pub(crate) fn fit(text: &str, limit: Option<usize>, newlines: bool) -> String {
    let text = if newlines { text.to_owned() } else { text.replace("\r\n", " ").replace(['\r', '\n'], " ") };
    match limit {
        Some(limit) if text.chars().count() > limit => {
            text.chars().take(limit.saturating_sub(1)).chain([ELLIPSIS]).collect()
        }
        _ => text,
    }
}

/// Names an author. Whatever could be markup or a mention is left out of the name.
pub(crate) fn byline(name: &str) -> Option<String> {
    let words: Vec<&str> =
        name.split(|c: char| !c.is_alphanumeric() && !"-'".contains(c)).filter(|word| !word.is_empty()).collect();
    (!words.is_empty()).then(|| format!("{} wrote:", words.join(" ")))
}

pub(crate) fn with_byline(text: &str, byline: Option<&str>) -> String {
    match byline {
        Some(byline) if text.is_empty() => byline.to_owned(),
        Some(byline) => format!("{byline}\n\n{text}"),
        None => text.to_owned(),
    }
}

pub(crate) fn without_byline<'a>(text: &'a str, byline: Option<&str>) -> &'a str {
    let rest = byline.and_then(|byline| text.strip_prefix(byline));
    let converted = || {
        let (first, rest) = text.split_once('\n').unwrap_or((text, ""));
        (skeleton(first) == skeleton(byline?)).then_some(rest)
    };
    rest.or_else(converted).map_or(text, |rest| rest.trim_start_matches(['\r', '\n']))
}

/// A short text from a tracker, made fit to store in a column.
pub(crate) fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { ' ' } else { c }).take(1000).collect()
}

/// Whether a tracker's id or key can be stored and looked up.
pub(crate) fn is_id(id: &str) -> bool {
    (1..=300).contains(&id.len()) && !id.contains(char::is_control)
}
