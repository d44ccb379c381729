//! Lists and searches (RFC 7644 §3.4.2). Resources come in the order of their ids, so pages are stable.

use std::collections::BTreeMap;

use mortise_admin::ScimSource;
use mortise_identity::Result;
use mortise_model::{ScimKey, ScimKind, ScimResource};
use serde_json::{Value, json};

use crate::error::ScimType;
use crate::{Filter, Query, resources, schema};

/// How many resources a filter that no index answers may go through.
const MAX_SCANNED: usize = 20_000;
/// How many memberships a filter may go through.
const MAX_MEMBERSHIPS: usize = 500_000;
/// How many memberships a page may show, unless they are all one resource's.
const MAX_SHOWN_MEMBERSHIPS: usize = 100_000;
const BATCH_SIZE: usize = 500;

pub(crate) fn list_response(total: usize, start_index: usize, resources: Vec<Value>) -> Value {
    json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:ListResponse"],
        "totalResults": total,
        "startIndex": start_index,
        "itemsPerPage": resources.len(),
        "Resources": Value::Array(resources),
    })
}

/// Searches one kind, or several as one list.
pub async fn search(source: &ScimSource, kinds: &[ScimKind], query: &Query) -> Result<Value> {
    if let Some(filter) = &query.filter {
        check_for_any(filter, kinds)?;
    }
    let mut found = Found { skip: query.start_index - 1, count: query.count, total: 0, memberships: 0, page: vec![] };
    for kind in kinds {
        match &query.filter {
            Some(filter) => found.add_matches(source, *kind, filter).await?,
            None => found.add_all(source, *kind).await?,
        }
    }

    let mut shown = Vec::new();
    let mut memberships = 0;
    for resource in &found.page {
        let one = resources::show(source, resource, &query.projection(resource.kind)).await?;
        memberships += one[resources::memberships_attribute(resource.kind)].as_array().map_or(0, Vec::len);
        if memberships > MAX_SHOWN_MEMBERSHIPS && !shown.is_empty() {
            let text = "This page has too many memberships. Lower `count`, or name them in `excludedAttributes`.";
            return Err(ScimType::TooMany.because(text));
        }
        shown.push(one);
    }
    Ok(list_response(found.total, query.start_index, shown))
}

fn check_for_any(filter: &Filter, kinds: &[ScimKind]) -> Result<()> {
    let mut outcome = Ok(());
    for kind in kinds {
        outcome = filter.check(schema::attributes_of(*kind));
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

/// Counts every match, and keeps those of the page.
struct Found {
    skip: usize,
    count: usize,
    total: usize,
    /// How many the filter has gone through.
    memberships: usize,
    page: Vec<ScimResource>,
}

impl Found {
    async fn add_all(&mut self, source: &ScimSource, kind: ScimKind) -> Result<()> {
        let resources = source.list(kind, self.skip.saturating_sub(self.total), self.count - self.page.len()).await?;
        self.page.extend(resources);
        self.total += source.count(kind).await?;
        Ok(())
    }

    async fn add_matches(&mut self, source: &ScimSource, kind: ScimKind, filter: &Filter) -> Result<()> {
        if let Some(keys) = filter.keys(schema::attributes_of(kind)) {
            let mut candidates = BTreeMap::new();
            for key in &keys {
                for resource in source.find(kind, key).await? {
                    candidates.insert(resource.id.clone(), resource);
                }
                if candidates.len() > usize::from(ScimKey::MAX_MATCHES) {
                    return Err(ScimType::TooMany.because("Too many resources have the values in this filter."));
                }
            }
            return self.add_those_matching(source, candidates.into_values().collect(), filter).await;
        }

        let total = source.count(kind).await?;
        if total > MAX_SCANNED {
            return Err(too_many());
        }
        for offset in (0..total).step_by(BATCH_SIZE) {
            let batch = source.list(kind, offset, BATCH_SIZE).await?;
            self.add_those_matching(source, batch, filter).await?;
        }
        Ok(())
    }

    async fn add_those_matching(
        &mut self,
        source: &ScimSource,
        candidates: Vec<ScimResource>,
        filter: &Filter,
    ) -> Result<()> {
        for resource in candidates {
            let mut whole = resources::without_memberships(source, &resource);
            if names_memberships(filter, resource.kind) {
                self.memberships += resources::add_memberships(source, &resource, &mut whole).await?;
                if self.memberships > MAX_MEMBERSHIPS {
                    return Err(too_many());
                }
            }
            if !filter.matches(schema::attributes_of(resource.kind), &whole) {
                continue;
            }
            if self.total >= self.skip && self.page.len() < self.count {
                self.page.push(resource);
            }
            self.total += 1;
        }
        Ok(())
    }
}

fn names_memberships(filter: &Filter, kind: ScimKind) -> bool {
    filter.paths().iter().any(|path| path.name.eq_ignore_ascii_case(resources::memberships_attribute(kind)))
}

fn too_many() -> mortise_identity::Error {
    ScimType::TooMany.because(
        "There is too much for this filter to go through. Compare `id`, `userName`, `externalId`, `emails` or \
         `displayName` with `eq`.",
    )
}
