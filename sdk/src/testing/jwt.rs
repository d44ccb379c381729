//! Tokens whose signatures are taken on trust, and whose claims are checked as the server checks them.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::jwt::Expectation;
use crate::{Error, Result, claims};

#[derive(Default)]
pub(super) struct Issuer {
    signed: BTreeMap<String, Value>,
    pub failure: Option<Error>,
}

impl Issuer {
    pub fn sign(&mut self, claims: Value) -> String {
        let token = format!("header.claims{}.signature", self.signed.len());
        self.signed.insert(token.clone(), claims);
        token
    }

    pub fn verify(&self, token: &str, expected: &Expectation, now: u64) -> Result<String> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let refused = |why: &str| Error::Refused(format!("the token {why}"));
        let signed = self.signed.get(token).ok_or_else(|| refused("is not signed by a known key"))?;
        let (now, leeway) = (now as f64, f64::from(expected.leeway_seconds));
        if signed["exp"].as_f64().is_none_or(|expiry| now >= expiry + leeway) {
            return Err(refused("has expired, or has no expiry"));
        }
        if ["nbf", "iat"].into_iter().filter_map(|name| signed[name].as_f64()).any(|start| start > now + leeway) {
            return Err(refused("is not valid yet"));
        }
        if expected.issuer.as_deref().is_some_and(|issuer| signed["iss"].as_str() != Some(issuer)) {
            return Err(refused("is from another issuer"));
        }
        let names = |audience: &str| claims::as_list(&signed["aud"]).iter().any(|one| one.as_str() == Some(audience));
        if !expected.audience.as_deref().is_none_or(names) {
            return Err(refused("is for another audience"));
        }
        Ok(signed.to_string())
    }
}
