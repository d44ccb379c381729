use std::error::Error as _;
use std::sync::Arc;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::{ACCEPT, HeaderMap, HeaderName, HeaderValue, LOCATION};
use reqwest::{Client, Method, Proxy, redirect};
use url::Url;

use super::address::Barred;
use super::reach::resolve;
use super::{Network, Reach};
use crate::Limits;
use crate::contract::{Error, Request, Response};

const REDIRECTS: usize = 5;
/// Headers that decide where a request goes or where it ends, which is for the host to say.
const HOSTS_OWN_HEADERS: [&str; 7] =
    ["host", "connection", "content-length", "transfer-encoding", "te", "upgrade", "proxy-authorization"];

/// Each has a pool of its own, so that a tenant never reuses the operator's connection to a private address.
pub(super) struct Clients {
    public: Client,
    private: Client,
    proxied: Option<Client>,
}

struct CheckingResolver {
    private_network: bool,
}

impl Resolve for CheckingResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let private_network = self.private_network;
        Box::pin(async move { Ok(Box::new(resolve(name.as_str(), 0, private_network).await??.into_iter()) as Addrs) })
    }
}

impl Network {
    /// Sends a request, and checks the host and its addresses again at each redirect.
    pub async fn send(&self, reach: &Reach, request: Request) -> Result<Response, Error> {
        let malformed = |what: &str| Error::Unavailable(format!("the request has a malformed {what}"));
        let method = Method::from_bytes(request.method.as_bytes()).ok().filter(|method| method != Method::CONNECT);
        let method = method.ok_or_else(|| malformed("method"))?;
        let mut url = Url::parse(&request.url).map_err(|_| malformed("URL"))?;
        let mut headers = header_map(&request.headers).ok_or_else(|| malformed("or reserved header"))?;
        let only_reads = matches!(method, Method::GET | Method::HEAD);
        let mut body = request.body;
        // The last redirect's target is never checked, so it is not fit for an error.
        let first = url.origin();

        for _ in 0..=REDIRECTS {
            reach.check_url(&url)?;
            let outgoing =
                self.client_for(reach, &url).await?.request(method.clone(), url.clone()).headers(headers.clone());
            let outgoing =
                if body.is_empty() && only_reads { outgoing } else { outgoing.body(std::mem::take(&mut body)) };
            let response = outgoing.send().await.map_err(|error| failure(&url, error, only_reads))?;
            let location = response.headers().get(LOCATION).and_then(|to| url.join(to.to_str().ok()?).ok());
            let Some(next) = location.filter(|_| only_reads && response.status().is_redirection()) else {
                return read(response, &url, only_reads).await;
            };
            if url.scheme() == "https" && next.scheme() != "https" {
                return Err(Error::Unavailable(format!("{} redirects from https to plain text", origin(&url))));
            }
            if next.origin() != url.origin() {
                headers = headers.remove(ACCEPT).map(|accept| (ACCEPT, accept)).into_iter().collect();
            }
            url = next;
        }
        Err(Error::Unavailable(format!("{} redirects more than {REDIRECTS} times", first.ascii_serialization())))
    }

    async fn client_for(&self, reach: &Reach, url: &Url) -> Result<&Client, Error> {
        let clients = self.clients.get_or_init(|| self.build_clients()).as_ref().map_err(Error::clone)?;
        let Some(proxied) =
            clients.proxied.as_ref().filter(|_| !self.no_proxy.iter().any(|host| host.matches_url(url)))
        else {
            return Ok(if reach.private_network { &clients.private } else { &clients.public });
        };
        // The proxy resolves the name again, so this is the best that can be checked from here. A name that only
        // the proxy knows is left to the operator's own instances.
        if let Some(name) = url.domain() {
            match self.in_time(resolve(name, 0, reach.private_network)).await {
                Ok(addresses) => drop(addresses?),
                Err(_) if reach.private_network => {}
                Err(error) => return Err(Error::Unavailable(format!("cannot resolve {name}: {error}"))),
            }
        }
        Ok(proxied)
    }

    fn build_clients(&self) -> Result<Clients, Error> {
        let tls = self.tls()?;
        let builder = || {
            Client::builder()
                .tls_backend_preconfigured((*tls).clone())
                .user_agent(concat!("Mortise/", env!("CARGO_PKG_VERSION")))
                .redirect(redirect::Policy::none())
                .timeout(self.timeout)
                .no_proxy()
        };
        let direct = |private_network| builder().dns_resolver(Arc::new(CheckingResolver { private_network })).build();
        let proxied = |proxy: &Url| builder().proxy(Proxy::all(proxy.clone())?).build();
        let all = || -> reqwest::Result<Clients> {
            Ok(Clients {
                public: direct(false)?,
                private: direct(true)?,
                proxied: self.proxy.as_ref().map(proxied).transpose()?,
            })
        };
        all().map_err(|error| Error::Unavailable(format!("no HTTP client: {}", error.without_url())))
    }
}

fn header_map(headers: &[(String, String)]) -> Option<HeaderMap> {
    let mut map = HeaderMap::new();
    for (name, value) in headers {
        let name = HeaderName::try_from(name).ok().filter(|name| !HOSTS_OWN_HEADERS.contains(&name.as_str()))?;
        map.try_append(name, HeaderValue::try_from(value).ok()?).ok()?;
    }
    Some(map)
}

async fn read(mut response: reqwest::Response, url: &Url, only_reads: bool) -> Result<Response, Error> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| failure(url, error, only_reads))? {
        if body.len() + chunk.len() > Limits::HTTP_RESPONSE_BYTES {
            let message = format!("{} answered with more than {} bytes", origin(url), Limits::HTTP_RESPONSE_BYTES);
            return Err(if only_reads { Error::Unavailable(message) } else { Error::OutcomeUnknown(message) });
        }
        body.extend_from_slice(&chunk);
    }
    let text = |value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()).into_owned();
    let headers = response.headers().iter().map(|(name, value)| (name.to_string(), text(value))).collect();
    Ok(Response { status: response.status().as_u16(), headers, body, url: url.to_string(), extensions: Vec::new() })
}

fn origin(url: &Url) -> String {
    url.origin().ascii_serialization()
}

fn failure(url: &Url, error: reqwest::Error, only_reads: bool) -> Error {
    let error = error.without_url();
    let root = std::iter::successors(error.source(), |cause| (*cause).source()).last();
    if let Some(barred) = root.and_then(|cause| cause.downcast_ref::<Barred>()) {
        return barred.clone().into();
    }
    let message = format!("{}: {}", origin(url), root.map_or_else(|| error.to_string(), ToString::to_string));
    if only_reads || error.is_connect() { Error::Unavailable(message) } else { Error::OutcomeUnknown(message) }
}
