use std::collections::BTreeMap;

use super::{PASSWORD, Reply, Request, Server};

pub const CALLBACK: &str = "https://app.example.org/callback";
/// With its challenge below, from RFC 7636 appendix B.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";

/// A request of the client `web`, with further parameters.
pub fn authorize_url(more: &str) -> String {
    format!(
        "/oauth/authorize?client_id=web&response_type=code&scope=openid+email&redirect_uri={CALLBACK}&state=s\
         &code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&code_challenge_method=S256{more}"
    )
}

/// Keeps cookies, follows the server's redirects to itself, and submits forms. It runs no scripts.
#[derive(Clone)]
pub struct Browser<'a> {
    server: &'a Server,
    cookies: BTreeMap<String, String>,
}

impl<'a> Browser<'a> {
    pub fn new(server: &'a Server) -> Self {
        Self { server, cookies: BTreeMap::new() }
    }

    pub async fn open(&mut self, path: &str) -> Reply {
        self.send(self.server.get(path)).await
    }

    /// Submits a page's first form.
    pub async fn submit(&mut self, page: &Reply, typed: &[(&str, &str)]) -> Reply {
        let (_, form) = page.text.split_once("<form method=\"post\" action=\"").expect(&page.text);
        let (action, form) = form.split("</form>").next().unwrap().split_once('"').unwrap();
        let hidden = form.split("<input type=\"hidden\" name=\"").skip(1).filter_map(|input| {
            let (name, rest) = input.split_once("\" value=\"")?;
            Some((name, rest.split_once('"')?.0))
        });
        let fields: Vec<_> = hidden.chain(typed.iter().copied()).collect();
        let (origin, base_path) = self.origin_and_base_path();
        let action = action.strip_prefix(base_path).unwrap_or(action);
        self.send(self.server.post(action).form(&fields).header("origin", origin)).await
    }

    fn origin_and_base_path(&self) -> (&'a str, &'a str) {
        let issuer = self.server.issuer.as_str();
        let path_start = issuer.match_indices('/').nth(2).map_or(issuer.len(), |(index, _)| index);
        issuer.split_at(path_start)
    }

    pub async fn sign_in(&mut self, path: &str, username: &str) -> Reply {
        let page = self.open(path).await;
        self.submit(&page, &[("username", username), ("password", PASSWORD)]).await
    }

    pub async fn send(&mut self, mut request: Request) -> Reply {
        loop {
            let cookies: Vec<_> = self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
            let reply = request.header("cookie", &cookies.join("; ")).await;
            for line in reply.headers.get_all("set-cookie") {
                let (name, value) = line.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
                self.cookies.insert(name.to_owned(), value.to_owned());
            }
            let (origin, base_path) = self.origin_and_base_path();
            match reply.header("location").trim_start_matches(origin).strip_prefix(base_path) {
                Some(own) if own.starts_with('/') => request = self.server.get(own),
                _ => return reply,
            }
        }
    }
}

impl Server {
    pub fn redeem(&self, code: &str) -> Request {
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", CALLBACK),
            ("code_verifier", VERIFIER),
        ];
        self.oauth("token", &form)
    }

    /// A code for the client `web`, from a sign-in on the page.
    pub async fn code_of(&self, username: &str) -> String {
        Browser::new(self).sign_in(&authorize_url(""), username).await.redirected("code").unwrap()
    }
}
