//! Lists that come in pages, joined by `Link` headers (RFC 8288).

use super::{Request, Response};
use crate::{Error, Result};

/// Sends a request, then follows each `rel="next"` link with the same headers. A reply outside 2xx is the last.
///
/// More than `limit` pages are an error, since part of a list would pass for all of it. So is a link to another
/// origin, which would be handed the request's token.
pub fn pages(request: Request, limit: usize) -> Result<Vec<Response>> {
    follow(request, limit, Request::send)
}

/// The URL of the page after this one, for a list that is read a page at a time. It must share `base`'s origin.
pub fn next_page(base: &str, page: &Response) -> Result<Option<String>> {
    let home = origin(base);
    match next_link(page).filter(|_| (200..300).contains(&page.status)) {
        None => Ok(None),
        Some(path) if path.starts_with('/') && !path.starts_with("//") => Ok(Some(format!("{home}{path}"))),
        Some(url) if origin(url).eq_ignore_ascii_case(home) => Ok(Some(url.to_owned())),
        Some(_) => Err(Error::unavailable(format!("{home} links to a next page on another origin"))),
    }
}

fn follow(mut request: Request, limit: usize, send: impl Fn(&Request) -> Result<Response>) -> Result<Vec<Response>> {
    let home = origin(&request.url).to_owned();
    let mut pages = Vec::new();
    while pages.len() < limit {
        let page = send(&request)?;
        let next = next_page(&home, &page)?;
        pages.push(page);
        let Some(url) = next else { return Ok(pages) };
        request.url = url;
    }
    Err(Error::unavailable(format!("{home} has a list of more than {limit} pages")))
}

fn next_link(page: &Response) -> Option<&str> {
    let headers = page.headers.iter().filter(|(name, _)| name.eq_ignore_ascii_case("link"));
    // A URL may hold commas and semicolons, but no angle bracket.
    let mut links = headers.flat_map(|(_, value)| value.split('<')).filter_map(|link| link.split_once('>'));
    links.find(|(_, params)| params.split([';', ',']).any(is_rel_next)).map(|(url, _)| url)
}

fn is_rel_next(param: &str) -> bool {
    let Some((name, value)) = param.split_once('=') else { return false };
    let mut relations = value.trim().trim_matches('"').split(' ');
    name.trim().eq_ignore_ascii_case("rel") && relations.any(|relation| relation.eq_ignore_ascii_case("next"))
}

fn origin(url: &str) -> &str {
    let host = url.find("://").map_or(0, |scheme| scheme + 3);
    let origin = url[host..].find(['/', '?', '#']).map_or(url, |path| &url[..host + path]);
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
