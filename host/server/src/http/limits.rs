//! Applies the rate limits to each request.

use axum::http::header::RETRY_AFTER;
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::Response;
use mortise_identity::directory::account_limits;
use mortise_identity::throttle::{Hit, Key, Target, Values, Verdict};
use mortise_identity::{Result, tokens};
use mortise_model::JsonObject;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::errors::WrongGuess;
use super::{Call, fields_of, limit_values, proxied};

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
    /// The same, as `throttle` in the access rules for the request that a proxy asks about.
    pub(super) access_rules: bool,
}

impl Reads {
    /// Whether the route is a check of forward-auth, where the rules count the request that a proxy asks about.
    fn is_check(self) -> bool {
        self.rule_names || self.access_rules
    }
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
    let named_rules = rules_named(call, reads);
    let methods = if reads.is_check() { proxied::methods(call) } else { vec![call.head.method.to_string()] };
    let target = Target { path: &path, methods: &methods, named_rules: &named_rules };
    let keys = throttle.keys_needed(target);

    let mut names = Names::default();
    if keys.contains(&Key::Account) || keys.contains(&Key::Client) {
        names = Box::pin(names_in(call, reads)).await?;
    }
    let mut values = Values::default();
    if keys.iter().any(Key::is_value) {
        let queries = if reads.is_check() { proxied::queries(call) } else { vec![call.raw_query().as_bytes()] };
        values = limit_values::read(call, &keys, &queries)?;
    }

    let hit = Hit {
        tenant: call.tenant.id(),
        target,
        device: &call.visitor.device,
        accounts: &names.accounts,
        clients: &names.clients,
        values: &values,
    };
    if keys.contains(&Key::Account) {
        call.visitor.tally.watch_accounts(&hit);
    }
    let verdict = throttle.admit(&hit, call.tenant.now()).await;
    if let Some(verdict) = &verdict {
        call.visitor.tally.watch_guesses(verdict);
    }
    Ok(verdict)
}

fn rules_named(call: &Call, reads: Reads) -> Vec<String> {
    if reads.rule_names {
        return rules_in_query(call);
    }
    if reads.access_rules
        && let Ok(Some(rules)) = proxied::rules_for(call)
    {
        return proxied::limits_of(&rules);
    }
    Vec::new()
}

fn rules_in_query(call: &Call) -> Vec<String> {
    let query = form_urlencoded::parse(call.raw_query().as_bytes());
    query.filter(|(name, _)| name == "throttle").map(|(_, rule)| rule.into_owned()).collect()
}

/// What the body names wins over a token, so that a token cannot draw guesses away from their target.
async fn names_in(call: &Call, reads: Reads) -> Result<Names> {
    let mut names = Names::default();
    if reads.account {
        for login in logins_in_body(call, reads) {
            names.accounts.push(account_limits::account_key(&call.tenant, &login).await?);
        }
    }
    if reads.client
        && let Some(client) = call.form_or_json().unwrap_or_default().claimed_client(call.authorization("Basic"))
    {
        names.clients.push(client);
    }

    let authenticated = match call.presented_token() {
        // Only the checks take the cookies of forward-auth.
        _ if reads.access_rules => super::proxy_cookies::caller_by_cookie_first(call).await,
        _ if reads.rule_names => super::proxy_cookies::forwarded_caller(call).await,
        Some(token) => tokens::bearer(&call.tenant, token).await,
        None => return Ok(names),
    };
    let bearer = match authenticated {
        Ok(bearer) => bearer,
        Err(error) if error.is_transient() => return Err(error),
        Err(_) => return Ok(names),
    };
    if names.accounts.is_empty() {
        names.accounts.push(bearer.subject().to_owned());
    }
    if names.clients.is_empty() {
        names.clients.push(bearer.client().to_string());
    }
    Ok(names)
}

/// Every name in the body that a plugin might take for the account, those in the object `fields` included.
fn logins_in_body(call: &Call, reads: Reads) -> Vec<String> {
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
    // A route that reads a client is a token route.
    if reads.client && !values_of("grant_type").any(|grant| PASSWORD_GRANTS.contains(&grant)) {
        return Vec::new();
    }
    // A name can stand once at the top and once in `fields`. A request with more of them is refused later anyway.
    LOGIN_FIELDS.into_iter().flat_map(|name| values_of(name).take(2)).map(str::to_owned).collect()
}

/// Counts a wrong guess for the rules that count only those, and adds the limit's headers to the reply.
pub(super) async fn finish(call: &Call, verdict: Option<&Verdict>, response: &mut Response) {
    let tally = &call.visitor.tally;
    if response.extensions().get::<WrongGuess>().is_some() || tally.has_guessed_wrong() {
        let mut verdicts = tally.take_later_verdicts();
        verdicts.extend(verdict.cloned());
        for verdict in &verdicts {
            call.app.core.throttle.count_failure(verdict, tally, call.tenant.now()).await;
        }
    }
    add_limit_headers(verdict, response);
}

fn add_limit_headers(verdict: Option<&Verdict>, response: &mut Response) {
    let is_refused_by_rule = verdict.is_some_and(|verdict| verdict.refusal.is_some());
    let headers: [(HeaderName, HeaderValue); 3] = if response.status() == StatusCode::TOO_MANY_REQUESTS
        && !is_refused_by_rule
        && let Some(wait) = response.headers().get(RETRY_AFTER)
    {
        // An account's lockout, or the limit on its mail: when the wait is over there is one more try.
        [(LIMIT, 1.into()), (REMAINING, 0.into()), (RESET, wait.clone())]
    } else if let Some(verdict) = verdict {
        [(LIMIT, verdict.limit.into()), (REMAINING, verdict.remaining.into()), (RESET, verdict.reset.as_secs().into())]
    } else {
        return;
    };
    response.headers_mut().extend(headers);
}
