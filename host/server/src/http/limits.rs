//! Puts each request to the rate limits.

use axum::http::HeaderName;
use axum::response::Response;
use mortise_identity::Result;
use mortise_identity::throttle::{Hit, Verdict};
use mortise_model::JsonObject;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::errors::WrongGuess;
use super::{Call, cookies, fields_of};

const LIMIT: HeaderName = HeaderName::from_static("x-ratelimit-limit");
const REMAINING: HeaderName = HeaderName::from_static("x-ratelimit-remaining");
const RESET: HeaderName = HeaderName::from_static("x-ratelimit-reset");

/// The fields in which a request may name an account.
const LOGIN_FIELDS: [&str; 3] = ["username", "email", "login"];
/// The only grants that read such a field.
const PASSWORD_GRANTS: [&str; 2] = ["password", "post_credentials"];

/// What a route's handler reads that the rate limits count by. Nothing else is believed, so it cannot be a decoy.
#[derive(Clone, Copy, Default)]
pub(super) struct Reads {
    /// An account's name, in the body.
    pub(super) account: bool,
    /// A client's id, in the body or as Basic credentials.
    pub(super) client: bool,
    /// The names of further rules, as `throttle` in the query.
    pub(super) rule_names: bool,
}

/// The accounts and the clients that a request is counted for.
#[derive(Default)]
struct Names {
    accounts: Vec<String>,
    clients: Vec<String>,
}

/// Counts a request. None if no rule covers it.
pub(super) async fn admit(call: &Call, reads: Reads) -> Result<Option<Verdict>> {
    let throttle = &call.app.core.throttle;
    let path = percent_decode_str(call.head.uri.path()).decode_utf8_lossy();
    let named_rules = if reads.rule_names { rules_in_query(call) } else { Vec::new() };

    let mut names = Names::default();
    if throttle.needs_names(&path, &named_rules) {
        names = Box::pin(names_in(call, reads)).await?;
        call.visitor.tally.watch_accounts(&path, &names.accounts);
    }

    let hit = Hit {
        tenant: call.tenant.id(),
        path: &path,
        device: &call.visitor.device,
        accounts: &names.accounts,
        clients: &names.clients,
        named_rules: &named_rules,
    };
    Ok(throttle.admit(&hit, call.tenant.now()).await)
}

fn rules_in_query(call: &Call) -> Vec<String> {
    let query = form_urlencoded::parse(call.head.uri.query().unwrap_or_default().as_bytes());
    query.filter(|(name, _)| name == "throttle").map(|(_, rule)| rule.into_owned()).collect()
}

/// What the body names wins over a token, so that a token cannot draw guesses away from their target.
async fn names_in(call: &Call, reads: Reads) -> Result<Names> {
    let mut names = Names::default();
    if reads.account {
        for login in logins_in_body(call) {
            names.accounts.push(call.tenant.account_key(&login).await?);
        }
    }
    if reads.client
        && let Some(client) = call.form_or_json().unwrap_or_default().claimed_client(call.authorization("Basic"))
    {
        names.clients.push(client);
    }

    let token = call.authorization("Bearer").map(str::to_owned);
    let Some(token) = token.or_else(|| cookies::Kind::Access.read(&call.tenant, &call.head.headers)) else {
        return Ok(names);
    };
    let bearer = match call.tenant.bearer(&token).await {
        Ok(bearer) => bearer,
        Err(error) if error.is_transient() => return Err(error),
        Err(_) => return Ok(names),
    };
    if names.accounts.is_empty() {
        names.accounts.push(bearer.subject().to_owned());
    }
    if names.clients.is_empty() {
        names.clients.push(bearer.client().to_owned());
    }
    Ok(names)
}

/// Every name in the body that a plugin might take for the account, those in the object `fields` included.
fn logins_in_body(call: &Call) -> Vec<String> {
    let mut fields = call.form_pairs().unwrap_or_default();
    if let Ok(body) = call.json::<JsonObject>() {
        if let Some(Value::Object(nested)) = body.get("fields") {
            fields.extend(fields_of(nested.clone()));
        }
        fields.extend(fields_of(body));
    }

    let values_of = |wanted: &'static str| {
        fields.iter().filter(move |(name, value)| name == wanted && !value.is_empty()).map(|(_, value)| value.as_str())
    };
    if call.head.uri.path() == "/oauth/token" && !values_of("grant_type").any(|grant| PASSWORD_GRANTS.contains(&grant))
    {
        return Vec::new();
    }
    // A name can stand once at the top and once in `fields`. A request with more of them is refused later anyway.
    LOGIN_FIELDS.into_iter().flat_map(|name| values_of(name).take(2)).map(str::to_owned).collect()
}

/// Counts a wrong guess for the rules that count only those, and adds the limit's headers to the reply.
pub(super) async fn settle(call: &Call, verdict: Option<&Verdict>, response: &mut Response) {
    let tally = &call.visitor.tally;
    if response.extensions().get::<WrongGuess>().is_some() || tally.has_guessed_wrong() {
        let mut verdicts = tally.take_later_verdicts();
        verdicts.extend(verdict.cloned());
        for verdict in &verdicts {
            call.app.core.throttle.count_failure(verdict, call.tenant.now()).await;
        }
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
