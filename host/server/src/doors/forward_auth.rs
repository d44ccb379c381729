//! The check that a reverse proxy makes for each request.

use std::borrow::Cow;
use std::sync::Arc;

use axum::http::header::{ACCEPT, LOCATION};
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::IntoResponse;
use mortise_identity::tokens::{Bearer, Claim};
use mortise_identity::{Error, ErrorKind, Result, Tenant, text};
use mortise_model::{Invalid, parse_flag};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::{Value, json};
use url::Url;

use crate::http::cookies::Kind;
use crate::http::guards::{Guard, Presented, missing_token};
use crate::http::reply::with_query;
use crate::http::{Call, Cors, Door, ErrorShape, Reply, get, post};

const PARAMETERS: &str = "audience scope role group permission throttle redirect";
/// So that a name can neither end a header nor pass for two items of a list.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%').add(b',');
const SUBJECT: HeaderName = HeaderName::from_static("x-auth-subject");
const USER: HeaderName = HeaderName::from_static("x-auth-user");
const CLIENT: HeaderName = HeaderName::from_static("x-auth-client");
const TENANT: HeaderName = HeaderName::from_static("x-auth-tenant");
const SCOPES: HeaderName = HeaderName::from_static("x-auth-scopes");
const HEADERS_OF_CLAIMS: [(HeaderName, &str); 7] = [
    (HeaderName::from_static("x-auth-username"), "preferred_username"),
    (HeaderName::from_static("x-auth-name"), "name"),
    (HeaderName::from_static("x-auth-email"), "email"),
    (HeaderName::from_static("x-auth-email-verified"), "email_verified"),
    (HeaderName::from_static("x-auth-groups"), "groups"),
    (HeaderName::from_static("x-auth-roles"), "roles"),
    (HeaderName::from_static("x-auth-permissions"), "permissions"),
];

pub fn door() -> Door {
    let summary = "200 with identity headers if a token meets the demands; otherwise 401 or 403";
    let routes = [get("/v1/auth/check", summary, check), post("/v1/auth/check", summary, check)];
    let routes = routes.map(|route| route.query_of(PARAMETERS).taking_rule_names()).into();
    Door { name: "Forward-auth", errors: ErrorShape::Problem, cors: Cors::None, routes }
}

/// A token that may be missing, since a browser without one can be sent to sign in.
struct Offered(Option<String>);

impl Guard for Offered {
    const SCHEME: Option<&str> = Presented::SCHEME;

    async fn admit(call: &Call) -> Result<Self> {
        Ok(Self(
            call.authorization("Bearer")
                .map(str::to_owned)
                .or_else(|| Kind::Access.read(&call.tenant, &call.head.headers)),
        ))
    }
}

struct Demands(Vec<(String, String)>);

impl Demands {
    /// A misspelt or empty demand would let everyone in, so it lets nobody in.
    fn read(call: &Call) -> Result<Self> {
        let pairs = call.query_pairs()?;
        for (name, value) in &pairs {
            Invalid::unless(PARAMETERS.split(' ').any(|known| known == name), name, "is not a known parameter")?;
            Invalid::unless(!value.trim_matches([' ', ',']).is_empty(), name, "must not be empty")?;
            Invalid::unless(name != "throttle" || call.app.core.throttle.has_rule(value), name, "names no rule")?;
        }
        Ok(Self(pairs))
    }

    fn all(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// Roles and permissions have no spaces or commas in their names, so one parameter can list several.
    fn words(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.all(name).flat_map(|list| list.split([' ', ','])).filter(|word| !word.is_empty())
    }

    fn check(&self, bearer: &Bearer) -> Result<()> {
        self.all("scope")
            .flat_map(|list| list.split(' '))
            .filter(|word| !word.is_empty())
            .try_for_each(|scope| bearer.require_scope(scope))?;
        let rights = &bearer.rights;
        let has_role = self.all("role").next().is_none() || self.words("role").any(|role| rights.roles.contains(role));
        let has_group =
            self.all("group").next().is_none() || self.all("group").any(|group| rights.groups.contains(group));
        let has_permissions = self.words("permission").all(|permission| rights.permissions.contains(permission));
        ErrorKind::Forbidden
            .unless(has_role && has_group && has_permissions, text!("Your account has no access to this."))
    }
}

async fn check(call: Arc<Call>, Offered(token): Offered) -> Reply {
    let (tenant, demands) = (&call.tenant, Demands::read(&call)?);
    let bearer = match token {
        Some(token) => tenant.bearer(&token).await,
        None => Err(missing_token()),
    };
    let default_audience = tenant.settings().forward_auth.audience.as_deref();
    Invalid::unless(demands.all("audience").count() <= 1, "audience", "must not be repeated")?;
    let audience =
        demands.all("audience").next().or(default_audience).ok_or_else(|| Invalid::new("audience", "is required"))?;
    let bearer = match bearer {
        Ok(bearer) => bearer,
        Err(error) if error.is_transient() => return Err(error),
        Err(error) => return send_to_sign_in(&call, &error, parse_flag("redirect", demands.all("redirect").next())?),
    };
    call.note_subject(bearer.subject());
    // No redirect here: signing in again would give the same token, and the browser would go round for ever.
    ErrorKind::InvalidToken.unless(bearer.is_for(audience), "The token is for another audience.")?;
    demands.check(&bearer)?;

    identify(tenant, &bearer)
}

/// Every header is sent, if need be empty, so that the proxy overwrites any that the caller has made up.
fn identify(tenant: &Tenant, bearer: &Bearer) -> Reply {
    let claims = tenant.current_claims(bearer);
    let of_claims =
        HEADERS_OF_CLAIMS.map(|(header, name)| (header, claims.get(name).map(as_header).unwrap_or_default()));
    let own = [
        (SUBJECT, escaped(bearer.subject())),
        (USER, escaped(bearer.account.as_ref().map_or("", |_| bearer.subject()))),
        (CLIENT, escaped(bearer.client())),
        (TENANT, escaped(tenant.id())),
        (SCOPES, bearer.scopes.to_string().into()),
    ];
    let mut response = StatusCode::OK.into_response();
    let headers = response.headers_mut();
    // With room for those that every reply gets.
    headers.reserve(own.len() + of_claims.len() + 4);
    for (name, value) in own.into_iter().chain(of_claims) {
        headers.insert(name, HeaderValue::from_str(&value).map_err(Error::internal)?);
    }
    Ok(response)
}

fn escaped(text: &str) -> Cow<'_, str> {
    let escaped = Cow::from(utf8_percent_encode(text, ESCAPED));
    // Parsers drop spaces around a value, which would make " admin" the same as "admin".
    if text.starts_with(' ') || text.ends_with(' ') { escaped.replace(' ', "%20").into() } else { escaped }
}

fn as_header<'a>(claim: &Claim<'a>) -> Cow<'a, str> {
    match claim {
        Claim::Text(text) => escaped(text),
        Claim::Flag(flag) => if *flag { "true" } else { "false" }.into(),
        Claim::List(items) => items.iter().map(|item| escaped(item)).collect::<Vec<_>>().join(",").into(),
        Claim::Json(_) | Claim::Unparsed(_) => json_as_header(&json!(claim)).into(),
    }
}

/// For an attribute that a client has mapped to one of these claims.
fn json_as_header(value: &Value) -> String {
    match value {
        Value::String(text) => escaped(text).into_owned(),
        Value::Array(items) => items.iter().map(json_as_header).collect::<Vec<_>>().join(","),
        other => escaped(&other.to_string()).into_owned(),
    }
}

/// A 401 carries the sign-in page as `Location`, for nginx. With `redirect`, a browser gets a 302 instead.
fn send_to_sign_in(call: &Call, error: &Error, redirects: bool) -> Reply {
    let forwarded = || {
        let [scheme, host, uri] =
            ["x-forwarded-proto", "x-forwarded-host", "x-forwarded-uri"].map(|name| call.header(name));
        Some(format!("{}://{}{}", scheme?, host?, uri.unwrap_or("/")))
    };
    let original = forwarded().or_else(|| call.header("x-original-url").map(str::to_owned));
    let mut response = ErrorShape::Problem.render(call, error);
    if let Some(return_to) = original.and_then(|url| check_return_url(&call.tenant, &url).ok()) {
        let sign_in = with_query(&call.tenant.url("/signin"), [("return_to", return_to)]);
        response.headers_mut().insert(LOCATION, HeaderValue::try_from(sign_in).map_err(Error::internal)?);
        if redirects && call.header(ACCEPT).is_some_and(|accept| accept.contains("text/html")) {
            *response.status_mut() = StatusCode::FOUND;
        }
    }
    Ok(response)
}

/// The URL as a browser will read it, if its host is allowed and will be sent the access cookie.
pub fn check_return_url(tenant: &Tenant, url: &str) -> Result<String> {
    let is_allowed = |url: &Url| {
        let is_listed = tenant.settings().forward_auth.return_hosts.iter().any(|host| host.matches_url(url));
        matches!(url.scheme(), "http" | "https") && url.username().is_empty() && url.password().is_none() && is_listed
    };
    let url = Url::parse(url).ok().filter(|url| is_allowed(url) && url.as_str().len() <= 4096);
    let url = url.ok_or_else(|| Invalid::new("return_to", "is not among `forward_auth.return_hosts`"))?;
    let host = url.host_str().unwrap_or_default();
    let sees_cookie = match tenant.settings().app.access_cookie.as_ref().and_then(|cookie| cookie.domain.as_deref()) {
        Some(domain) => format!(".{host}").ends_with(&format!(".{}", domain.trim_start_matches('.').to_lowercase())),
        None => Url::parse(tenant.issuer()).is_ok_and(|issuer| issuer.host_str() == Some(host)),
    };
    Invalid::unless(
        sees_cookie,
        "return_to",
        "is outside `app.access_cookie.domain`, so it would never see the sign-in",
    )?;
    Ok(url.into())
}
