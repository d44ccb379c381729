use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use url::Host;

use super::reach::resolve;
use super::{Network, Reach, parse_certificates, tls_trusting};
use crate::Limits;
use crate::contract::{Error, Problem};

/// A host as the resolver and TLS take it: an IPv6 address has no brackets.
fn bare(host: &Host) -> String {
    host.to_string().trim_matches(['[', ']']).to_owned()
}

impl Network {
    pub(crate) async fn connect(&self, reach: &Reach, host: &str, port: u16) -> Result<(Host, TcpStream), Error> {
        let host = host.parse().map(Host::Ipv6).or_else(|_| Host::parse(host));
        let host = host.map_err(|_| Error::Unavailable("that is not a host name".to_owned()))?;
        reach.check(&host, port)?;
        let failed = |error| Error::Unavailable(format!("cannot connect to {host}:{port}: {error}"));
        let addresses = self.in_time(resolve(&bare(&host), port, reach.private_network)).await.map_err(failed)??;
        let stream = self.in_time(TcpStream::connect(addresses.as_slice())).await.map_err(failed)?;
        stream.set_nodelay(true).map_err(failed)?;
        Ok((host, stream))
    }

    pub(crate) async fn start_tls<S>(&self, host: &Host, stream: S, ca_pem: Option<&str>) -> Result<TlsStream<S>, Error>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        let bad_ca = |message: &str| Error::BadConfiguration(Problem { field: String::new(), message: message.into() });
        let config = match ca_pem {
            Some(pem) if pem.len() > Limits::CA_PEM_BYTES => {
                return Err(bad_ca(&format!("the CA text has more than {} bytes", Limits::CA_PEM_BYTES)));
            }
            Some(pem) => tls_trusting(parse_certificates(pem).map_err(bad_ca)?)?,
            None => self.tls()?,
        };
        let failed = |cause: String| Error::Unavailable(format!("TLS with {host} failed: {cause}"));
        let name = ServerName::try_from(bare(host)).map_err(|error| failed(error.to_string()))?;
        self.in_time(TlsConnector::from(config).connect(name, stream)).await.map_err(|error| failed(error.to_string()))
    }
}
