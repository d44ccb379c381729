//! Cursor pagination for lists that cannot be searched.

use mortise_identity::Result;
use mortise_model::sync::Serial;
use mortise_model::{Invalid, Listing, Page};
use serde::Deserialize;
use utoipa::ToSchema;

/// Which page of a list to read.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Paging {
    /// The `next_cursor` of the page before.
    pub cursor: String,
    /// From 1 to 500; by default 50.
    pub limit: Option<u32>,
}

impl Paging {
    /// The cursor of a list that is ordered by serial number.
    pub(crate) fn after(&self) -> Result<Serial> {
        if self.cursor.is_empty() {
            return Ok(Serial::default());
        }
        self.cursor.parse::<Serial>().map_err(|_| Invalid::new("cursor", "must be one from an earlier reply").into())
    }

    pub(crate) fn to_fetch(&self) -> Result<i64> {
        Ok(self.listing().to_fetch()?)
    }

    pub(crate) fn page<T>(&self, items: Vec<T>, id: impl Fn(&T) -> String) -> Result<Page<T>> {
        Ok(self.listing().page(items, id)?)
    }

    fn listing(&self) -> Listing {
        Listing { limit: self.limit, ..Listing::default() }
    }
}
