use std::io;
use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use url::Host;
use wasmtime::component::Resource;

use crate::call::CallState;
use crate::contract::Error;
use crate::contract::generated::mortise::plugin::tcp;
use crate::{Capability, Network};

const READ_BYTES: u32 = 64 * 1024;

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// The WIT's `connection`.
pub struct TcpConnection {
    network: Arc<Network>,
    host: Host,
    /// None after a failed handshake, so that a plugin that ignores the failure cannot go on in plain text.
    stream: Option<Box<dyn Stream>>,
    has_tls: bool,
}

impl TcpConnection {
    async fn start_tls(&mut self, ca_pem: Option<&str>) -> Result<(), Error> {
        // Each layer would hold its roots and buffers in the host's memory.
        if self.has_tls {
            return Err(Error::Unavailable("the connection already has TLS".to_owned()));
        }
        let plain = self.stream.take().ok_or_else(closed)?;
        self.stream = Some(Box::new(self.network.start_tls(&self.host, plain, ca_pem).await?));
        self.has_tls = true;
        Ok(())
    }

    async fn read(&mut self, limit: u32) -> Result<Vec<u8>, Error> {
        let mut data = vec![0; limit.min(READ_BYTES) as usize];
        let length = self.network.in_time(self.stream.as_mut().ok_or_else(closed)?.read(&mut data)).await;
        data.truncate(length.map_err(|error| self.failed(&error))?);
        Ok(data)
    }

    async fn write(&mut self, data: &[u8]) -> Result<(), Error> {
        let stream = self.stream.as_mut().ok_or_else(closed)?;
        let written = self.network.in_time(async {
            stream.write_all(data).await?;
            stream.flush().await
        });
        written.await.map_err(|error| self.failed(&error))
    }

    fn failed(&self, error: &io::Error) -> Error {
        Error::Unavailable(format!("{}: {error}", self.host))
    }
}

fn closed() -> Error {
    Error::Unavailable("the connection is closed".to_owned())
}

impl tcp::Host for CallState {}

impl tcp::HostConnection for CallState {
    async fn open(&mut self, host: String, port: u16) -> wasmtime::Result<Result<Resource<TcpConnection>, Error>> {
        let loan = self.borrow(Capability::Tcp)?;
        let network = loan.runner.plugin.sandbox.network.clone();
        let connected = network.connect(&loan.runner.reach, &host, port).await;
        tracing::debug!(host = ?loan.loggable(&host), port, connected = connected.is_ok(), "outbound call");
        Ok(match connected {
            Ok((host, stream)) => {
                Ok(self.table.push(TcpConnection { network, host, stream: Some(Box::new(stream)), has_tls: false })?)
            }
            Err(error) => Err(error),
        })
    }

    async fn start_tls(
        &mut self,
        this: Resource<TcpConnection>,
        ca_pem: Option<String>,
    ) -> wasmtime::Result<Result<(), Error>> {
        Ok(self.table.get_mut(&this)?.start_tls(ca_pem.as_deref()).await)
    }

    async fn read(&mut self, this: Resource<TcpConnection>, limit: u32) -> wasmtime::Result<Result<Vec<u8>, Error>> {
        Ok(self.table.get_mut(&this)?.read(limit).await)
    }

    async fn write(&mut self, this: Resource<TcpConnection>, data: Vec<u8>) -> wasmtime::Result<Result<(), Error>> {
        Ok(self.table.get_mut(&this)?.write(&data).await)
    }

    async fn drop(&mut self, this: Resource<TcpConnection>) -> wasmtime::Result<()> {
        self.table.delete(this)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Limits;

    fn connection(has_tls: bool) -> TcpConnection {
        let (stream, _) = tokio::io::duplex(64);
        let host = Host::Domain("dir.example".to_owned());
        TcpConnection { network: Network::example(), host, stream: Some(Box::new(stream)), has_tls }
    }

    #[tokio::test]
    async fn tls_is_started_once() {
        let error = connection(true).start_tls(None).await.unwrap_err();
        assert!(error.cause().contains("already has TLS"), "{error:?}");
    }

    #[tokio::test]
    async fn too_many_roots_close_the_connection() {
        let (mut connection, pem) = (connection(false), "x".repeat(Limits::CA_PEM_BYTES + 1));
        let error = connection.start_tls(Some(&pem)).await.unwrap_err();
        assert!(error.cause().contains("has more than"), "{error:?}");
        assert_eq!(connection.write(b"password").await, Err(closed()));
    }
}
