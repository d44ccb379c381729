//! Lists that come in pages, joined by `Link` headers (RFC 8288).

use super::{Request, Response};
use crate::{Error, Result};

/// Sends a request, then follows each `rel="next"` link with the same headers. A reply outside 2xx is the last.
///
/// More than `limit` pages are an error, so that part of a list is never mistaken for all of it. A link to another
/// origin is an error too, because following it would send the request's token there.
pub fn pages(request: Request, limit: usize) -> Result<Vec<Response>> {
    follow(request, limit, Request::send)
}

/// The URL of the page after this one, for a list that is read a page at a time. It must share `base`'s origin.
pub fn next_page(base: &str, page: &Response) -> Result<Option<String>> {
    if !page.is_success() {
        return Ok(None);
    }
    let Some(link) = next_link(page) else { return Ok(None) };

    let base_origin = origin(base);
    let is_absolute_path = link.starts_with('/') && !link.starts_with("//");
    if is_absolute_path {
        return Ok(Some(format!("{base_origin}{link}")));
    }
    if !origin(link).eq_ignore_ascii_case(base_origin) {
        return Err(Error::unavailable(format!("{base_origin} links to a next page on another origin")));
    }
    Ok(Some(link.to_owned()))
}

fn follow(mut request: Request, limit: usize, send: impl Fn(&Request) -> Result<Response>) -> Result<Vec<Response>> {
    let base_origin = origin(&request.url).to_owned();
    let mut pages = Vec::new();

    while pages.len() < limit {
        let page = send(&request)?;
        let next = next_page(&base_origin, &page)?;
        pages.push(page);

        let Some(url) = next else { return Ok(pages) };
        request.url = url;
    }

    Err(Error::unavailable(format!("{base_origin} has a list of more than {limit} pages")))
}

/// The target of the first link with `rel="next"`.
fn next_link(page: &Response) -> Option<&str> {
    for (name, value) in &page.headers {
        if !name.eq_ignore_ascii_case("link") {
            continue;
        }
        // Split at the angle brackets, because a URL may hold commas and semicolons.
        for link in value.split('<') {
            if let Some((url, params)) = link.split_once('>')
                && params.split([';', ',']).any(is_rel_next)
            {
                return Some(url);
            }
        }
    }
    None
}

fn is_rel_next(param: &str) -> bool {
    let Some((name, value)) = param.split_once('=') else { return false };
    let mut relations = value.trim().trim_matches('"').split(' ');
    name.trim().eq_ignore_ascii_case("rel") && relations.any(|relation| relation.eq_ignore_ascii_case("next"))
}

/// The scheme and the authority of a URL, without a default port.
fn origin(url: &str) -> &str {
    let authority_start = url.find("://").map_or(0, |scheme_end| scheme_end + "://".len());
    let origin = match url[authority_start..].find(['/', '?', '#']) {
        Some(authority_length) => &url[..authority_start + authority_length],
        None => url,
    };

    let default_port = if url.starts_with("https:") { ":443" } else { ":80" };
    origin.strip_suffix(default_port).unwrap_or(origin)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: &str = "https://api.example/teams";

    /// The URLs fetched, if the first page has this `Link` header and the others have none.
    fn visited(link: &str) -> Result<Vec<String>> {
        let pages = follow(Request::get(FIRST), 3, |request: &Request| {
            let headers = if request.url == FIRST { vec![("link".to_owned(), link.to_owned())] } else { vec![] };
            Ok(Response { status: 200, headers, body: vec![], url: request.url.clone(), extensions: vec![] })
        })?;
        Ok(pages.into_iter().map(|page| page.url).collect())
    }

    #[test]
    fn the_next_link_is_followed() {
        let link = r#"<https://api.example/t?p=9>; rel="last", <https://api.example/t?p=2,b>; rel="next""#;
        assert_eq!(visited(link).unwrap(), [FIRST, "https://api.example/t?p=2,b"]);
        assert_eq!(visited("</t?p=2>; rel=next").unwrap(), [FIRST, "https://api.example/t?p=2"]);
        assert_eq!(visited(r#"</t?rel=next>; rel="prev""#).unwrap(), [FIRST]);
    }

    #[test]
    fn another_origin_or_an_endless_list_is_an_error() {
        for url in ["https://api.example.test/t", "https://api.example@other.test/", "http://api.example/t", FIRST] {
            assert!(visited(&format!("<{url}>; rel=next")).is_err(), "{url}");
        }
    }
}
