//! Cursor pagination.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Invalid;

const DEFAULT_PAGE_SIZE: u32 = 50;
const MAX_PAGE_SIZE: u32 = 500;

/// Which page of a list to read.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Listing {
    /// Text to search for, in any letter case.
    pub q: String,
    /// The `next_cursor` of the page before.
    pub cursor: String,
    /// From 1 to 500; by default 50.
    pub limit: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// None on the last page.
    pub next_cursor: Option<String>,
}

/// The number of items on a page, for a request's `limit`.
pub fn page_size(limit: Option<u32>) -> Result<usize, Invalid> {
    let size = limit.unwrap_or(DEFAULT_PAGE_SIZE);
    if !(1..=MAX_PAGE_SIZE).contains(&size) {
        return Err(Invalid::new("limit", format!("must be 1 to {MAX_PAGE_SIZE}")));
    }
    Ok(size as usize)
}

impl Listing {
    /// How many items to fetch: one more than a page holds, which shows whether another page follows.
    pub fn to_fetch(&self) -> Result<i64, Invalid> {
        Ok(page_size(self.limit)? as i64 + 1)
    }

    /// Makes a page of the fetched items. The `id` of its last item is the next cursor.
    pub fn page<T>(&self, mut items: Vec<T>, id: impl Fn(&T) -> String) -> Result<Page<T>, Invalid> {
        let size = page_size(self.limit)?;
        if items.len() <= size {
            return Ok(Page::whole(items));
        }

        items.truncate(size);
        let next_cursor = items.last().map(id);
        Ok(Page { items, next_cursor })
    }

    /// A page of a list that is short enough to hold in memory, ordered by id.
    pub fn page_of_list<T>(
        &self,
        mut all: Vec<T>,
        id_and_name: fn(&T) -> (&str, Option<&str>),
    ) -> Result<Page<T>, Invalid> {
        all.retain(|item| {
            let (id, name) = id_and_name(item);
            self.matches(id, name)
        });
        all.sort_by(|a, b| id_and_name(a).0.cmp(id_and_name(b).0));
        self.page(all, |item| id_and_name(item).0.to_owned())
    }

    /// Whether an item comes after the cursor and has the search text in its id or its name.
    pub fn matches(&self, id: &str, name: Option<&str>) -> bool {
        if id <= self.cursor.as_str() {
            return false;
        }
        let query = self.q.to_lowercase();
        id.to_lowercase().contains(&query) || name.is_some_and(|name| name.to_lowercase().contains(&query))
    }
}

impl<T> Page<T> {
    /// A list that has no further page.
    pub fn whole(items: Vec<T>) -> Self {
        Self { items, next_cursor: None }
    }

    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next_cursor: self.next_cursor }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn page_after(cursor: &str) -> Page<&'static str> {
        let listing = Listing { q: "A".to_owned(), cursor: cursor.to_owned(), limit: Some(2) };
        listing.page_of_list(vec!["da", "b", "ca", "a", "ea"], |id| (*id, None)).unwrap()
    }

    #[test]
    fn only_a_page_that_another_follows_has_a_cursor() {
        let first = page_after("");
        assert_eq!(first.items, ["a", "ca"]);
        assert_eq!(first.next_cursor.as_deref(), Some("ca"));

        let last = page_after("ca");
        assert_eq!(last.items, ["da", "ea"]);
        assert_eq!(last.next_cursor, None);
    }

    #[test]
    fn a_limit_out_of_range_is_refused() {
        assert_eq!(page_size(None), Ok(50));
        for limit in [0, 501] {
            assert_eq!(page_size(Some(limit)).unwrap_err().to_string(), "`limit` must be 1 to 500");
        }
    }
}
