//! Looking up TXT records. Only the name servers are contacted, whatever the name.

use std::net::SocketAddr;

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{NameServerConfig, ResolverConfig};
use hickory_resolver::net::NetError;
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::{Name, RData};

use crate::Network;

impl Network {
    /// The texts of a name's TXT records; none if it has none. Without `name_servers`, the system's are asked.
    /// The error is the cause of a lookup that gave no answer.
    pub async fn txt_records(&self, name: &str, name_servers: &[SocketAddr]) -> Result<Vec<String>, String> {
        // With the final dot, no search domain of this machine is appended.
        let name = Name::from_ascii(format!("{name}.")).map_err(|error| error.to_string())?;
        // A resolver for each lookup, so that no cache remembers that a new record was missing.
        let resolver = resolver(name_servers).map_err(|error| error.to_string())?;

        let lookup = match tokio::time::timeout(self.timeout, resolver.txt_lookup(name)).await {
            Ok(Ok(lookup)) => lookup,
            Ok(Err(error)) if error.is_no_records_found() => return Ok(Vec::new()),
            Ok(Err(error)) => return Err(error.to_string()),
            Err(_) => return Err("no name server answered in time".to_owned()),
        };

        let mut texts = Vec::new();
        for record in lookup.answers() {
            if let RData::TXT(txt) = &record.data {
                // RFC 7208 §3.3: the strings of one record are one text.
                let bytes: Vec<u8> = txt.txt_data.iter().flat_map(|part| part.iter().copied()).collect();
                texts.push(String::from_utf8_lossy(&bytes).into_owned());
            }
        }
        Ok(texts)
    }
}

fn resolver(name_servers: &[SocketAddr]) -> Result<TokioResolver, NetError> {
    if name_servers.is_empty() {
        return TokioResolver::builder_tokio()?.build();
    }

    let mut servers = Vec::new();
    for address in name_servers {
        let mut server = NameServerConfig::udp_and_tcp(address.ip());
        for connection in &mut server.connections {
            connection.port = address.port();
        }
        servers.push(server);
    }
    let config = ResolverConfig::from_name_servers(servers);
    TokioResolver::builder_with_config(config, TokioRuntimeProvider::default()).build()
}
