use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use futures_util::future::BoxFuture;
use reqwest::RequestBuilder;
use reqwest::header::HeaderMap;

use super::Value;

/// It keeps no connections, so tests on different runtimes can share it.
static CLIENT: LazyLock<reqwest::Client> = LazyLock::new(|| {
    let client = reqwest::Client::builder().no_proxy().pool_max_idle_per_host(0);
    client.redirect(reqwest::redirect::Policy::none()).tls_certs_only([]).build().unwrap()
});

/// Takes a request to the server: over a socket, or straight to the router.
type Transport = Box<dyn FnOnce(RequestBuilder) -> BoxFuture<'static, Reply> + Send>;

/// Sent when it is awaited.
pub struct Request {
    builder: RequestBuilder,
    transport: Transport,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    /// Null unless the body is JSON.
    pub json: Value,
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// A token's claims, unverified.
pub fn claims(token: &Value) -> Value {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(text(token).split('.').nth(1).unwrap()).unwrap()).unwrap()
}

impl Request {
    pub fn new<F>(method: &str, url: &str, send: impl FnOnce(RequestBuilder) -> F + Send + 'static) -> Self
    where
        F: Future<Output = Reply> + Send + 'static,
    {
        let transport: Transport = Box::new(move |builder| Box::pin(send(builder)));
        Self { builder: CLIENT.request(method.parse().unwrap(), url), transport }
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        Self { builder: self.builder.header(name, value), ..self }
    }

    pub fn bearer(self, token: &str) -> Self {
        Self { builder: self.builder.bearer_auth(token), ..self }
    }

    pub fn basic(self, id: &str, secret: &str) -> Self {
        Self { builder: self.builder.basic_auth(id, Some(secret)), ..self }
    }

    pub fn json(self, body: Value) -> Self {
        Self { builder: self.builder.json(&body), ..self }
    }

    pub fn form(self, fields: &[(&str, &str)]) -> Self {
        Self { builder: self.builder.form(fields), ..self }
    }

    pub fn body(self, media_type: &str, body: impl Into<Vec<u8>>) -> Self {
        Self { builder: self.builder.header("content-type", media_type).body(body.into()), ..self }
    }
}

impl IntoFuture for Request {
    type Output = Reply;
    type IntoFuture = BoxFuture<'static, Reply>;

    fn into_future(self) -> Self::IntoFuture {
        (self.transport)(self.builder)
    }
}

impl Reply {
    pub fn new(status: u16, headers: HeaderMap, text: String) -> Self {
        Self { status, headers, json: serde_json::from_str(&text).unwrap_or_default(), text }
    }

    /// The body of a success.
    #[track_caller]
    pub fn ok(self) -> Value {
        assert!((200..300).contains(&self.status), "{} {}", self.status, self.text);
        self.json
    }

    /// Expects a status, and the `code` or the `error` that goes with it.
    #[track_caller]
    pub fn fails(self, status: u16, code: &str) -> Value {
        assert_eq!((self.status, self.code()), (status, Some(code)), "{}", self.text);
        self.json
    }

    /// Expects a status and words of the cause, for a page or for an error that has no code.
    #[track_caller]
    pub fn fails_saying(&self, status: u16, words: &str) {
        assert!(self.status == status && self.text.contains(words), "not {status} `{words}`: {self:?}");
    }

    /// A problem's `code`, or an OAuth `error`.
    pub fn code(&self) -> Option<&str> {
        self.json.get("code").unwrap_or(&self.json["error"]).as_str()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// The whole `Set-Cookie` line of the cookie whose name ends so.
    pub fn cookie(&self, ending: &str) -> &str {
        let mut lines = self.headers.get_all("set-cookie").iter().map(|line| line.to_str().unwrap());
        lines.find(|line| line.split('=').next().unwrap().ends_with(ending)).unwrap_or_default()
    }

    /// A parameter of the URL that it redirects to.
    pub fn redirected(&self, name: &str) -> Option<String> {
        let url = url::Url::parse(self.header("location")).ok()?;
        url.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
    }
}
