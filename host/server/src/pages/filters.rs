//! Formatting for the templates and the code that fills them.

use minijinja::Value;
use mortise_model::html::escaped;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

/// All but the unreserved characters of RFC 3986 §2.3.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// How much is shown of a `User-Agent` header that is not recognised.
const MAX_USER_AGENT_CHARS: usize = 60;

/// A mark in the `User-Agent` header, and its name. The order matters: Edge's header also names Chrome and Safari.
const BROWSERS: [(&str, &str); 8] = [
    ("Edg", "Edge"),
    ("OPR/", "Opera"),
    ("SamsungBrowser/", "Samsung Internet"),
    ("Firefox/", "Firefox"),
    ("FxiOS/", "Firefox"),
    ("Chrome/", "Chrome"),
    ("CriOS/", "Chrome"),
    ("Safari/", "Safari"),
];
const SYSTEMS: [(&str, &str); 7] = [
    ("Windows", "Windows"),
    ("Android", "Android"),
    ("iPhone", "iPhone"),
    ("iPad", "iPad"),
    ("CrOS", "ChromeOS"),
    ("Mac OS X", "macOS"),
    ("Linux", "Linux"),
];

/// Percent-encodes text for one segment of a path, or one value of a query.
pub fn encoded(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

/// A `User-Agent` header as people would put it, such as "Firefox · Windows".
pub fn browser(user_agent: &str) -> String {
    match (first_match(user_agent, &BROWSERS), first_match(user_agent, &SYSTEMS)) {
        (Some(browser), Some(system)) => format!("{browser} · {system}"),
        (Some(browser), None) => browser.to_owned(),
        (None, Some(system)) if user_agent.starts_with("Mozilla/") => system.to_owned(),
        _ => user_agent.chars().take(MAX_USER_AGENT_CHARS).collect(),
    }
}

fn first_match(user_agent: &str, names: &[(&str, &'static str)]) -> Option<&'static str> {
    names.iter().find(|(mark, _)| user_agent.contains(*mark)).map(|(_, name)| *name)
}

/// A count with thousands separators, such as "12,345".
pub fn grouped(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

/// An RFC 3339 time to the minute. It stays in UTC, because the server does not know the reader's time zone.
pub fn when(time: &str) -> String {
    let to_the_minute = time.get(.."2030-01-31T12:00".len()).unwrap_or(time);
    format!("{} UTC", to_the_minute.replace('T', " "))
}

/// An RFC 3339 time as a `<time>`, which a script puts into the reader's time zone.
pub fn time(time: &str) -> Value {
    Value::from_safe_string(format!("<time datetime=\"{}\">{}</time>", escaped(time), escaped(&when(time))))
}

/// Plain text, in which a pair of backticks marks code.
pub fn prose(text: &str) -> Value {
    let mut markup = String::new();
    let mut rest = text;
    while let Some((before, opened)) = rest.split_once('`')
        && let Some((code, after)) = opened.split_once('`')
    {
        markup.push_str(&format!("{}<code>{}</code>", escaped(before), escaped(code)));
        rest = after;
    }
    markup.push_str(&escaped(rest));
    Value::from_safe_string(markup)
}

pub fn capitalized(text: &str) -> String {
    let mut characters = text.chars();
    match characters.next() {
        Some(first) => format!("{}{}", first.to_uppercase(), characters.as_str()),
        None => String::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::prose;

    #[test]
    fn prose_marks_pairs_of_backticks_and_escapes_all_else() {
        assert_eq!(prose("`a` or `b`").to_string(), "<code>a</code> or <code>b</code>");
        assert_eq!(prose("<i> `<b>` & `<u>").to_string(), "&lt;i&gt; <code>&lt;b&gt;</code> &amp; `&lt;u&gt;");
    }
}
