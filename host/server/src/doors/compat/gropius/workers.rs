//! The two routes that Gropius's sync workers call. They name people by the backend's ids of IMS users.
//!
//! A worker throws at any status but 2xx, so an unknown person is no error.

use std::sync::Arc;

use mortise_identity::crypto::{constant_time_eq, digest};
use mortise_identity::{ErrorKind, Result};
use mortise_issues::WorkerTokens;
use mortise_model::{Invalid, check_text};
use mortise_sandbox::contract::ProviderTokens;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::backend::{self, Tracker, TrackerAccount};
use super::{acknowledgement, settings};
use crate::http::guards::{Guard, missing_token};
use crate::http::reply::json;
use crate::http::{Call, Cors, Door, ErrorShape, Reply, get, put};

/// Short enough for a key of the plugin's storage, in any script.
const MAX_ID_LENGTH: usize = 100;
const MAX_IDS: usize = 1000;

/// A caller who presents `gropius.sync_secret`. If it is not set, nobody is admitted.
struct Worker;

impl Guard for Worker {
    const SCHEME: Option<&str> = Some("sync");

    async fn admit(call: &Call) -> Result<Self> {
        let secret = settings(call)?.sync_secret;
        let given = call.authorization("Bearer").ok_or_else(missing_token)?;
        if let Some(secret) = secret
            && !given.is_empty()
            && constant_time_eq(&digest(secret.expose()).0, &digest(given).0)
        {
            return Ok(Self);
        }
        Err(ErrorKind::InvalidToken.because("This needs the secret of the sync workers."))
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ImsUserIds {
    ims_user_ids: Vec<String>,
}

pub fn door() -> Door {
    let routes = vec![
        get("/api/sync/get-ims-token/{id}", "Hand out the token of a Gropius backend's IMS user", read_token),
        put("/api/sync/link-ims-users", "Link a Gropius backend's IMS users to its users", link).takes::<ImsUserIds>(),
    ];
    Door { name: "Sync API", errors: ErrorShape::Gropius, cors: Cors::None, routes }
}

async fn read_token(call: Arc<Call>, _: Worker) -> Reply {
    let ims_user = call.at("id");
    check_text("id", ims_user, MAX_ID_LENGTH)?;

    let accounts = backend::accounts_of(&call.tenant, ims_user).await?;
    let subjects: Vec<_> = accounts.iter().map(|account| (account.instance.clone(), account.subject.clone())).collect();
    let describe = |index: usize, tokens: &ProviderTokens| describe_token(accounts.get(index)?, tokens);
    let found = mortise_issues::tokens_of_subjects(&call.tenant, ims_user, &subjects, describe, &call.visitor).await?;
    json(match found {
        WorkerTokens::Found(reply) => reply,
        WorkerTokens::NoneWork => json!({ "token": null, "isImsUserKnown": true, "message": null }),
        WorkerTokens::UnknownUser => {
            json!({ "token": null, "isImsUserKnown": false, "message": "The IMS user is not known." })
        }
    })
}

/// None for a token that a worker cannot use.
fn describe_token(account: &TrackerAccount, tokens: &ProviderTokens) -> Option<Value> {
    // Workers send every token as Bearer, and Jira Cloud takes its API tokens only as Basic.
    if !tokens.scheme.eq_ignore_ascii_case("bearer") {
        return None;
    }

    let mut reply = json!({ "token": tokens.access_token, "isImsUserKnown": true, "message": null });
    match account.tracker {
        Tracker::Github => {}
        Tracker::JiraDataCenter => reply["type"] = json!("PAT"),
        Tracker::JiraCloud => {
            let (_, detail) = tokens.details.iter().find(|(name, _)| name == "cloud_id")?;
            let id: String = serde_json::from_str(detail).ok()?;
            // A worker needs all four to parse, and compares `url` with its IMS's. It makes no use of the name.
            reply["cloudIds"] = json!([{ "id": id, "url": account.url, "name": account.url, "scopes": tokens.scopes }]);
        }
    }
    Some(reply)
}

async fn link(call: Arc<Call>, _: Worker) -> Reply {
    let ImsUserIds { ims_user_ids } = call.json()?;
    Invalid::unless((1..=MAX_IDS).contains(&ims_user_ids.len()), "imsUserIds", "must have 1 to 1000 ids")?;
    for id in &ims_user_ids {
        check_text("imsUserIds", id, MAX_ID_LENGTH)?;
    }

    for id in &ims_user_ids {
        let found = backend::link(&call.tenant, id).await?;
        mortise_issues::record_link_request(&call.tenant, id, found, &call.visitor).await?;
    }
    json(acknowledgement(&call, "linkIMSUser"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_jira_cloud_token_names_its_site_as_the_ims_spells_it() {
        let url = "https://acme.atlassian.net/";
        let account = TrackerAccount {
            instance: "jira".into(),
            subject: "7:sam".to_owned(),
            tracker: Tracker::JiraCloud,
            url: url.to_owned(),
        };
        let mut tokens = ProviderTokens {
            access_token: "access".to_owned(),
            scheme: "Bearer".to_owned(),
            refresh_token: Some("refresh".to_owned()),
            expires_in: None,
            scopes: vec!["read:jira-work".to_owned()],
            details: vec![("cloud_id".to_owned(), "\"c-1\"".to_owned())],
            extensions: Vec::new(),
        };

        let sites = json!([{ "id": "c-1", "url": url, "name": url, "scopes": ["read:jira-work"] }]);
        let reply = json!({ "token": "access", "cloudIds": sites, "isImsUserKnown": true, "message": null });
        assert_eq!(describe_token(&account, &tokens), Some(reply));

        tokens.details.clear();
        assert_eq!(describe_token(&account, &tokens), None);
    }
}
