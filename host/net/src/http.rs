//! Outbound HTTP. Redirects are followed here and not by reqwest, so that each hop is checked.

use std::error::Error as _;
use std::sync::Arc;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::{ACCEPT, HeaderMap, HeaderName, HeaderValue, LOCATION};
use reqwest::{Client, ClientBuilder, Method, Proxy, redirect};
use rustls::ClientConfig;
use url::Url;

use crate::address::{self, BlockedAddress};
use crate::{EgressPolicy, Error, Network};

pub(crate) const MAX_REDIRECTS: usize = 5;
const MAX_RESPONSE_BYTES: usize = 8 * 1024 * 1024;
/// The port for a lookup that only needs the addresses. reqwest replaces it with the URL's.
const ANY_PORT: u16 = 0;
/// Headers that control the routing or framing of a request. A caller may not set them.
const RESERVED_HEADERS: [&str; 7] =
    ["host", "connection", "content-length", "transfer-encoding", "te", "upgrade", "proxy-authorization"];

/// An HTTP request. It may carry credentials, so it does not implement `Debug`.
pub struct Request {
    pub method: String,
    pub url: String,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

/// An HTTP response with its whole body.
pub struct Response {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    /// The URL that answered, after any redirects.
    pub url: String,
}

/// Each client has its own pool, so that a tenant never reuses the operator's connection to a private address.
pub(crate) struct Clients {
    public: Client,
    private: Client,
    proxied: Option<Client>,
}

/// A DNS resolver that fails if the name has an address that is not allowed.
struct CheckingResolver {
    private_network: bool,
}

impl Resolve for CheckingResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let private_network = self.private_network;
        Box::pin(async move {
            let addresses = address::resolve(name.as_str(), ANY_PORT, private_network).await??;
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

impl Network {
    /// Sends a request. `GET` and `HEAD` follow redirects, and the policy is checked again at each one.
    pub async fn send(&self, policy: &EgressPolicy, request: Request) -> Result<Response, Error> {
        let method = parse_method(&request.method)?;
        let mut url = Url::parse(&request.url).map_err(|_| malformed("URL"))?;
        let mut headers = parse_headers(&request.headers).ok_or_else(|| malformed("or reserved header"))?;
        let mut body = request.body;
        // The error after too many redirects names the first origin, because the last target has not been checked.
        let first_origin = origin(&url);

        for _ in 0..=MAX_REDIRECTS {
            policy.check_url(&url)?;
            let client = self.client_for(policy, &url).await?;

            let mut outgoing = client.request(method.clone(), url.clone()).headers(headers.clone());
            if !body.is_empty() || !is_read_only(&method) {
                outgoing = outgoing.body(std::mem::take(&mut body));
            }
            let response = outgoing.send().await.map_err(|error| transport_error(&method, &url, error))?;

            let Some(target) = redirect_target(&method, &url, &response) else {
                return read_response(&method, &url, response).await;
            };
            if url.scheme() == "https" && target.scheme() != "https" {
                return Err(Error::Unavailable(format!("{} redirects from https to plain text", origin(&url))));
            }
            if target.origin() != url.origin() {
                headers = cross_origin_headers(headers);
            }
            url = target;
        }
        Err(Error::Unavailable(format!("{first_origin} redirects more than {MAX_REDIRECTS} times")))
    }

    pub(crate) async fn client_for(&self, policy: &EgressPolicy, url: &Url) -> Result<&Client, Error> {
        let clients = self.clients()?;

        if let Some(proxied) = &clients.proxied
            && !self.no_proxy.iter().any(|host| host.matches_url(url))
        {
            self.check_proxied_name(policy, url).await?;
            return Ok(proxied);
        }
        if policy.private_network { Ok(&clients.private) } else { Ok(&clients.public) }
    }

    /// Checks the addresses that the URL's name has here. The proxy resolves the name again and may get others, so
    /// this is a best effort.
    async fn check_proxied_name(&self, policy: &EgressPolicy, url: &Url) -> Result<(), Error> {
        let Some(name) = url.domain() else {
            return Ok(());
        };
        match self.with_timeout(address::resolve(name, ANY_PORT, policy.private_network)).await {
            Ok(Ok(_)) => Ok(()),
            Ok(Err(blocked)) => Err(blocked.into()),
            // A name that only the proxy can resolve is treated like a private address.
            Err(_) if policy.private_network => Ok(()),
            Err(error) => Err(Error::Unavailable(format!("cannot resolve {name}: {error}"))),
        }
    }

    fn clients(&self) -> Result<&Clients, Error> {
        let clients = self.clients.get_or_init(|| {
            let tls = self.default_tls_config()?;
            self.build_clients(&tls)
                .map_err(|error| Error::Unavailable(format!("no HTTP client: {}", error.without_url())))
        });
        clients.as_ref().map_err(Error::clone)
    }

    fn build_clients(&self, tls: &ClientConfig) -> reqwest::Result<Clients> {
        let public_only = Arc::new(CheckingResolver { private_network: false });
        let public = self.client_builder(tls).dns_resolver(public_only).build()?;

        let public_and_private = Arc::new(CheckingResolver { private_network: true });
        let private = self.client_builder(tls).dns_resolver(public_and_private).build()?;

        let proxied = match &self.proxy {
            Some(proxy) => Some(self.client_builder(tls).proxy(Proxy::all(proxy.clone())?).build()?),
            None => None,
        };
        Ok(Clients { public, private, proxied })
    }

    fn client_builder(&self, tls: &ClientConfig) -> ClientBuilder {
        Client::builder()
            .tls_backend_preconfigured(tls.clone())
            .user_agent(concat!("Mortise/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none())
            .timeout(self.timeout)
            .no_proxy()
    }
}

fn parse_method(method: &str) -> Result<Method, Error> {
    match Method::from_bytes(method.as_bytes()) {
        Ok(method) if method != Method::CONNECT => Ok(method),
        _ => Err(malformed("method")),
    }
}

/// `None` if a header is malformed or reserved.
fn parse_headers(headers: &[(String, String)]) -> Option<HeaderMap> {
    let mut map = HeaderMap::new();
    for (name, value) in headers {
        let name = HeaderName::try_from(name).ok()?;
        if RESERVED_HEADERS.contains(&name.as_str()) {
            return None;
        }
        let value = HeaderValue::try_from(value).ok()?;
        map.try_append(name, value).ok()?;
    }
    Some(map)
}

fn is_read_only(method: &Method) -> bool {
    method == Method::GET || method == Method::HEAD
}

/// Where the response redirects to, if it is a redirect that is followed.
pub(crate) fn redirect_target(method: &Method, url: &Url, response: &reqwest::Response) -> Option<Url> {
    if !is_read_only(method) || !response.status().is_redirection() {
        return None;
    }
    let location = response.headers().get(LOCATION)?.to_str().ok()?;
    url.join(location).ok()
}

/// Only `Accept` follows a redirect to another origin, since any other header may carry a credential.
fn cross_origin_headers(mut headers: HeaderMap) -> HeaderMap {
    let mut kept = HeaderMap::new();
    if let Some(accept) = headers.remove(ACCEPT) {
        kept.insert(ACCEPT, accept);
    }
    kept
}

async fn read_response(method: &Method, url: &Url, mut response: reqwest::Response) -> Result<Response, Error> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| transport_error(method, url, error))? {
        if body.len() + chunk.len() > MAX_RESPONSE_BYTES {
            let message = format!("{} answered with more than {MAX_RESPONSE_BYTES} bytes", origin(url));
            return Err(failed_after_sending(method, message));
        }
        body.extend_from_slice(&chunk);
    }

    let headers = response
        .headers()
        .iter()
        .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into_owned()))
        .collect();
    Ok(Response { status: response.status().as_u16(), headers, body, url: url.to_string() })
}

pub(crate) fn origin(url: &Url) -> String {
    url.origin().ascii_serialization()
}

fn malformed(part: &str) -> Error {
    Error::Unavailable(format!("the request has a malformed {part}"))
}

/// The message names only the origin, since the rest of a URL may carry a credential.
pub(crate) fn transport_error(method: &Method, url: &Url, error: reqwest::Error) -> Error {
    let error = error.without_url();
    let root_cause = std::iter::successors(error.source(), |cause| (*cause).source()).last();
    if let Some(cause) = root_cause
        && let Some(blocked) = cause.downcast_ref::<BlockedAddress>()
    {
        return blocked.clone().into();
    }

    let message = match root_cause {
        Some(cause) => format!("{}: {cause}", origin(url)),
        None => format!("{}: {error}", origin(url)),
    };
    if error.is_connect() { Error::Unavailable(message) } else { failed_after_sending(method, message) }
}

/// The server may have acted on the request, which matters unless the request only reads.
fn failed_after_sending(method: &Method, message: String) -> Error {
    if is_read_only(method) { Error::Unavailable(message) } else { Error::OutcomeUnknown(message) }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use mortise_model::SystemClock;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;
    use crate::NetworkOptions;

    /// A test has no public server, so the first hop is allowed to be private, and the second is refused by its port.
    /// The same check refuses that target as private under a policy that allows no private address.
    #[tokio::test]
    async fn the_target_of_a_redirect_is_checked_like_the_first_url() {
        let inner = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        inner.set_nonblocking(true).unwrap();
        let target = format!("http://{}/", inner.local_addr().unwrap());
        let outer = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/", outer.local_addr().unwrap());
        let redirect = format!("HTTP/1.1 302 Found\r\nlocation: {target}\r\ncontent-length: 0\r\n\r\n");
        tokio::spawn(async move {
            let (mut stream, _) = outer.accept().await.unwrap();
            assert!(stream.read(&mut [0; 4096]).await.unwrap() > 0);
            stream.write_all(redirect.as_bytes()).await.unwrap();
        });

        let timeout = Duration::from_secs(10);
        let options = NetworkOptions { proxy: None, no_proxy: Vec::new(), extra_roots: None, timeout };
        let network = Network::new(options, Arc::new(SystemClock)).unwrap();
        for (url, private_network, words) in [(url, true, "is not allowed"), (target, false, "private address")] {
            let policy = EgressPolicy::for_url(&url, private_network);
            let request = Request { method: "GET".to_owned(), url, headers: Vec::new(), body: Vec::new() };
            let refusal = network.send(&policy, request).await.err();
            assert!(matches!(&refusal, Some(Error::NotAllowed(cause)) if cause.contains(words)), "{refusal:?}");
        }
        assert_eq!(inner.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    }
}
