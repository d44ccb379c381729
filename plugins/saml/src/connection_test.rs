use mortise_saml_xml::format_time;
use mortise_sdk::prelude::*;
use mortise_sdk::{Check, ConnectionTest, TestRequest};

use crate::addresses::Addresses;
use crate::provider::Provider;
use crate::{Config, Saml, cache, signatures};

impl ConnectionTest for Saml {
    /// A test has an empty storage, so no earlier copy of the metadata can hide an outage.
    fn test_connection(config: &Config, request: &TestRequest) -> Result<Vec<Check>> {
        let provider = match cache::provider(config) {
            Ok(provider) => provider,
            Err(error) => return Ok(vec![Check::failed("Metadata", &error), Check::skipped("Certificates")]),
        };
        let Addresses { entity_id, callback, .. } = Addresses::of_callback(config, &request.callback_url)?;
        let registration =
            format!("Only a sign-in shows that the provider knows {entity_id} and replies to {callback}.");
        Ok(vec![
            Check::passed("Metadata", format!("It describes the provider {}.", provider.entity_id)),
            check_certificates(&provider),
            Check::not_tried("Registration", registration),
        ])
    }
}

fn check_certificates(provider: &Provider) -> Check {
    let mut usable = provider.certificates();
    usable.retain(|certificate| signatures::is_usable(certificate.public_key()));
    let Some(last) = usable.iter().map(|certificate| certificate.not_after()).max() else {
        return Check::failed("Certificates", &Error::refused("each has an RSA key of fewer than 2048 bits"));
    };
    Check::passed("Certificates", format!("The newest usable one ends at {}.", format_time(last)))
}
