//! Jira's search, which pages by token on Cloud and by offset on Data Center.

use mortise_sdk::http::Response;
use mortise_sdk::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::client::Client;
use crate::jql;

/// For a search that one call reads to its end.
const PAGE_LIMIT: usize = 30;

/// A place in the results.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Cursor {
    token: Option<String>,
    offset: usize,
}

#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub jql: &'a str,
    /// Separated by commas.
    pub fields: &'a str,
    pub size: usize,
    /// Such as `expand`.
    pub params: &'a [(&'a str, &'a str)],
}

pub struct Results {
    /// Still unparsed, so that one bad issue spoils no other.
    pub issues: Vec<Box<RawValue>>,
    /// The types of the fields, if they were asked for.
    pub schema: serde_json::Value,
    pub next: Option<Cursor>,
    pub response: Response,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Reply {
    issues: Vec<Box<RawValue>>,
    #[serde(default)]
    schema: serde_json::Value,
    next_page_token: Option<String>,
    is_last: Option<bool>,
    total: Option<usize>,
}

impl Search<'_> {
    pub fn run(&self, client: &Client<'_>, cursor: &Cursor) -> Result<Results> {
        let (is_cloud, size, offset) = (client.config.is_cloud(), self.size.to_string(), cursor.offset.to_string());
        let mut params = vec![("jql", self.jql), ("fields", self.fields), ("maxResults", size.as_str())];
        params.extend_from_slice(self.params);
        params.extend(cursor.token.as_deref().map(|token| ("nextPageToken", token)));
        params.extend((!is_cloud).then_some(("startAt", offset.as_str())));
        let response = client.fetch(if is_cloud { "/search/jql" } else { "/search" }, &params)?;
        let reply: Reply = serde_json::from_slice(&response.body)
            .map_err(|_| Error::unavailable("Jira's search did not answer with a list of issues"))?;

        // On Cloud a short page is not the end, and only a missing token is.
        let next = if is_cloud {
            let token = reply.next_page_token.filter(|token| !token.is_empty() && reply.is_last != Some(true));
            if token.is_some() && token == cursor.token {
                return Err(Error::unavailable("Jira's search gave the same page token twice"));
            }
            token.map(|token| Cursor { token: Some(token), offset: 0 })
        } else {
            let offset = cursor.offset + reply.issues.len();
            let has_more = !reply.issues.is_empty() && reply.total.is_none_or(|total| offset < total);
            has_more.then_some(Cursor { token: None, offset })
        };
        Ok(Results { issues: reply.issues, schema: reply.schema, next, response })
    }

    /// Visits all results. Too many are an error, since part of them would pass for all.
    pub fn each_page(&self, client: &Client<'_>, mut visit: impl FnMut(&[Box<RawValue>])) -> Result<()> {
        let mut cursor = Cursor::default();
        for _ in 0..PAGE_LIMIT {
            let results = self.run(client, &cursor)?;
            visit(&results.issues);
            match results.next {
                Some(next) => cursor = next,
                None => return client.check_caller(&results.response),
            }
        }
        Err(Error::unavailable(format!("Jira's search has more than {PAGE_LIMIT} pages")))
    }
}

/// Only Jira knows whether a filter's fields and values exist.
pub fn try_filter(client: &Client<'_>, filter: &str) -> Result<()> {
    let jql = jql::select(client.project, None, Some(filter))?;
    Search { jql: &jql, fields: "updated", size: 1, params: &[] }.run(client, &Cursor::default()).map(drop)
}
