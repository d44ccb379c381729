//! The origins of pages that call Mortise: on the web, in an app's web view, or in a browser's extension.

use url::Url;

use crate::{Invalid, check_text, redirect_uri};

/// The `Origin` that a page at this address sends.
pub fn of(uri: &str) -> Option<String> {
    let url = Url::parse(uri).ok()?;
    if matches!(url.scheme(), "http" | "https") {
        return Some(url.origin().ascii_serialization());
    }
    // The URL standard gives a private scheme the origin `null`, but a web view sends its scheme and host.
    if url.is_special() || redirect_uri::has_unsafe_scheme(&url) {
        return None;
    }
    let host = url.host_str().filter(|host| !host.is_empty())?;
    let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
    Some(format!("{}://{host}{port}", url.scheme()))
}

/// One name for all ports of a loopback host, if the address or origin is on one.
pub fn on_any_loopback_port(uri: &str) -> Option<String> {
    redirect_uri::split_at_loopback_port(uri).map(|(host, _)| format!("{host}:*"))
}

/// Checks for a page's origin, written as a browser writes it.
pub(crate) fn check(field: &str, origin: &str) -> Result<(), Invalid> {
    check_text(field, origin, 2048)?;
    Invalid::unless(
        of(origin).as_deref() == Some(origin),
        field,
        "must be an origin such as https://app.example.org or tauri://localhost: lower case, no path, no final slash",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_has_a_safe_scheme_a_host_and_nothing_else() {
        for origin in ["https://a.example", "http://192.168.7.7:2283", "capacitor://localhost", "app://.", "x://a:81"] {
            assert_eq!(check("origins", origin), Ok(()), "{origin}");
        }
        for origin in [
            "null",
            "*",
            "file://",
            "file://host",
            "javascript://localhost",
            "data://localhost",
            "ftp://a.example",
            "capacitor://",
            "capacitor://localhost/",
            "capacitor://sam@localhost",
            "https://a.example:443",
        ] {
            assert_eq!(check("origins", origin).unwrap_err().field, "origins", "{origin}");
        }
    }
}
