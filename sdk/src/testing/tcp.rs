//! Scripted TCP servers.

use std::cell::RefCell;

use super::state::with_capability;
use crate::{Capability, Error, Result};

/// The most bytes that one read returns. A network may split data anywhere, so a plugin that expects whole
/// messages should fail its tests.
const PACKET_BYTES: usize = 16;
const MAX_CA_PEM_BYTES: usize = 256 * 1024;

/// The other end of one TCP connection. See [`Host::listen`](super::Host::listen).
pub trait Peer {
    /// What it answers to one write. If that is nothing, a read times out.
    fn receive(&mut self, data: &[u8]) -> Vec<u8>;

    /// What it sends before the plugin has written anything.
    fn greeting(&mut self) -> Vec<u8> {
        Vec::new()
    }

    /// Whether a TLS handshake succeeds, given the roots that the plugin trusts.
    fn start_tls(&mut self, _ca_pem: Option<&str>) -> Result<()> {
        Ok(())
    }

    /// Whether it has closed its end, so that a read finds the end of the stream.
    fn has_hung_up(&self) -> bool {
        false
    }
}

pub(super) type Listener = Box<dyn FnMut() -> Box<dyn Peer>>;

struct Stream {
    peer: Box<dyn Peer>,
    unread: Vec<u8>,
    has_tls: bool,
}

/// One open connection. It ends with the call.
pub struct Connection {
    /// None after a failed handshake, so that a plugin cannot go on in plain text.
    stream: RefCell<Option<Stream>>,
}

impl std::fmt::Debug for Connection {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Connection").finish_non_exhaustive()
    }
}

impl Connection {
    /// Connects without encryption.
    pub fn open(host: &str, port: u16) -> Result<Self> {
        let mut peer = with_capability(Capability::Tcp, |state| -> Result<Box<dyn Peer>> {
            state.egress.check(host, port)?;
            let address = format!("{host}:{port}");
            let Some(accept) = state.listeners.get_mut(&address) else {
                return Err(Error::unavailable(format!("cannot connect to {address}: connection refused")));
            };
            Ok(accept())
        })?;

        let unread = peer.greeting();
        Ok(Self { stream: RefCell::new(Some(Stream { peer, unread, has_tls: false })) })
    }

    /// Switches to TLS, once, and verifies the host's name. `ca_pem`, of at most 256 KiB, replaces the server's
    /// trusted roots.
    pub fn start_tls(&self, ca_pem: Option<&str>) -> Result<()> {
        if self.stream.borrow().as_ref().is_some_and(|stream| stream.has_tls) {
            return Err(Error::unavailable("the connection already has TLS"));
        }

        // The stream is put back only after the handshake, so that any failure closes the connection.
        let mut stream = self.stream.take().ok_or_else(closed)?;
        if ca_pem.is_some_and(|pem| pem.len() > MAX_CA_PEM_BYTES) {
            return Err(Error::bad_configuration("", format!("the CA text has more than {MAX_CA_PEM_BYTES} bytes")));
        }
        if !stream.unread.is_empty() {
            return Err(Error::unavailable("TLS failed: the other side sent plain text"));
        }

        stream.peer.start_tls(ca_pem)?;
        stream.has_tls = true;
        *self.stream.borrow_mut() = Some(stream);
        Ok(())
    }

    /// Waits for at most `limit` bytes. An empty list means that the other side has closed.
    pub fn read(&self, limit: u32) -> Result<Vec<u8>> {
        let mut slot = self.stream.borrow_mut();
        let stream = slot.as_mut().ok_or_else(closed)?;
        if stream.unread.is_empty() && !stream.peer.has_hung_up() {
            return Err(Error::unavailable("the read timed out"));
        }

        let length = stream.unread.len().min(PACKET_BYTES).min(limit as usize);
        Ok(stream.unread.drain(..length).collect())
    }

    /// Sends all of `data`.
    pub fn write(&self, data: &[u8]) -> Result<()> {
        let mut slot = self.stream.borrow_mut();
        let stream = slot.as_mut().ok_or_else(closed)?;
        let answer = stream.peer.receive(data);
        stream.unread.extend(answer);
        Ok(())
    }
}

fn closed() -> Error {
    Error::unavailable("the connection is closed")
}
