//! Puts each request to the rate limits.

use std::sync::atomic::Ordering;

use axum::http::HeaderName;
use axum::response::Response;
use mortise_identity::throttle::{Hit, Verdict};
use mortise_model::login_key;
use percent_encoding::percent_decode_str;

use super::errors::WrongGuess;
use super::{Call, cookies};

const LIMIT: HeaderName = HeaderName::from_static("x-ratelimit-limit");
const REMAINING: HeaderName = HeaderName::from_static("x-ratelimit-remaining");
const RESET: HeaderName = HeaderName::from_static("x-ratelimit-reset");

/// With `takes_rule_names`, the query may name further rules as `throttle`.
pub(super) async fn admit(call: &Call, takes_rule_names: bool) -> Option<Verdict> {
    let (throttle, path) = (&call.app.core.throttle, percent_decode_str(call.head.uri.path()).decode_utf8_lossy());
    let query =
        form_urlencoded::parse(call.head.uri.query().filter(|_| takes_rule_names).unwrap_or_default().as_bytes());
    let named_rules: Vec<String> =
        query.filter(|(name, _)| name == "throttle").map(|(_, rule)| rule.into_owned()).collect();
    let (account, client) = if throttle.needs_names(&path, &named_rules) {
        Box::pin(names(call, takes_rule_names)).await
    } else {
        (None, None)
    };
    let (tenant, device) = (call.tenant.id(), &call.visitor.device);
    let hit = Hit {
        tenant,
        path: &path,
        device,
        account: account.as_deref(),
        client: client.as_deref(),
        named_rules: &named_rules,
    };
    throttle.admit(&hit, call.tenant.now()).await
}

/// The account that the body names or else the token's, so that a token cannot draw guesses away from their target.
/// At the check for proxies only the token counts, so that nobody can spend another's share of the operator's API.
async fn names(call: &Call, is_check: bool) -> (Option<String>, Option<String>) {
    let fields = Some(call).filter(|_| !is_check).map(|call| call.form_or_json().unwrap_or_default());
    let named = ["username", "email", "login"].into_iter().find_map(|name| fields.as_ref()?.get(name));
    // No id has a space, so a name that is typed never shares a count with a token's subject.
    let named = named.map(|login| format!("login {}", login_key(login)));
    let client = fields.and_then(|fields| fields.claimed_client(call.authorization("Basic")));
    let token = call
        .authorization("Bearer")
        .map(str::to_owned)
        .or_else(|| cookies::Kind::Access.read(&call.tenant, &call.head.headers));
    let bearer = match token {
        Some(token) => call.tenant.bearer(&token).await.ok(),
        None => None,
    };
    let (subject, bearers_client) =
        bearer.map(|bearer| (bearer.subject().to_owned(), bearer.client().to_owned())).unzip();
    (named.or(subject), client.or(bearers_client))
}

pub(super) async fn settle(call: &Call, verdict: Option<&Verdict>, response: &mut Response) {
    let is_wrong =
        response.extensions().get::<WrongGuess>().is_some() || call.visitor.has_guessed_wrong.load(Ordering::Relaxed);
    if let Some(verdict) = verdict.filter(|_| is_wrong) {
        call.app.core.throttle.count_failure(verdict, call.tenant.now()).await;
    }
    let wait = response.headers().get(axum::http::header::RETRY_AFTER).cloned().filter(|_| response.status() == 429);
    let (limit, remaining, reset) = match (verdict, wait) {
        // An account's lockout, or the limit on its mail: when the wait is over there is one more try.
        (verdict, Some(wait)) if verdict.is_none_or(|verdict| verdict.refusal.is_none()) => (1, 0, wait),
        (Some(verdict), _) => (verdict.limit, verdict.remaining, verdict.reset.as_secs().into()),
        (None, _) => return,
    };
    response.headers_mut().extend([(LIMIT, limit.into()), (REMAINING, remaining.into()), (RESET, reset)]);
}
