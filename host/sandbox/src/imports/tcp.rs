//! The capability `tcp`. A connection lives in the call's resource table, so it ends with the call.

use mortise_net::TcpConnection;
use wasmtime::component::Resource;

use crate::Capability;
use crate::call::CallState;
use crate::contract::Error;
use crate::contract::generated::mortise::plugin::tcp;

impl tcp::Host for CallState {}

impl tcp::HostConnection for CallState {
    async fn open(&mut self, host: String, port: u16) -> wasmtime::Result<Result<Resource<TcpConnection>, Error>> {
        let context = self.use_capability(Capability::Tcp)?;

        let result = context.network().connect(context.egress_policy(), &host, port).await;
        tracing::debug!(host = ?context.loggable(&host), port, connected = result.is_ok(), "outbound call");

        match result {
            Ok(connection) => Ok(Ok(self.table.push(connection)?)),
            Err(error) => Ok(Err(error.into())),
        }
    }

    async fn start_tls(
        &mut self,
        this: Resource<TcpConnection>,
        ca_pem: Option<String>,
    ) -> wasmtime::Result<Result<(), Error>> {
        let connection = self.table.get_mut(&this)?;
        Ok(connection.start_tls(ca_pem.as_deref()).await.map_err(Error::from))
    }

    async fn read(&mut self, this: Resource<TcpConnection>, limit: u32) -> wasmtime::Result<Result<Vec<u8>, Error>> {
        let connection = self.table.get_mut(&this)?;
        Ok(connection.read(limit).await.map_err(Error::from))
    }

    async fn write(&mut self, this: Resource<TcpConnection>, data: Vec<u8>) -> wasmtime::Result<Result<(), Error>> {
        let connection = self.table.get_mut(&this)?;
        Ok(connection.write(&data).await.map_err(Error::from))
    }

    async fn drop(&mut self, this: Resource<TcpConnection>) -> wasmtime::Result<()> {
        self.table.delete(this)?;
        Ok(())
    }
}
