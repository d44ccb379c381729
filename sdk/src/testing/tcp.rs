//! Scripted TCP servers.

use std::cell::RefCell;

use super::world::lend;
use crate::{Capability, Error, Result};

/// A network may split data anywhere, and a plugin that expects whole messages should fail its tests.
const PACKET_BYTES: usize = 16;
const CA_PEM_BYTES: usize = 256 * 1024;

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

struct Wire {
    peer: Box<dyn Peer>,
    unread: Vec<u8>,
    has_tls: bool,
}

/// One open connection. It ends with the call.
pub struct Connection {
    /// None after a failed handshake, so that a plugin cannot go on in plain text.
    wire: RefCell<Option<Wire>>,
}

impl std::fmt::Debug for Connection {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Connection").finish_non_exhaustive()
    }
}

impl Connection {
    /// Connects without encryption.
    pub fn open(host: &str, port: u16) -> Result<Self> {
        let mut peer = lend(Capability::Tcp, |world| -> Result<Box<dyn Peer>> {
            world.reach.check(host, port)?;
            let address = format!("{host}:{port}");
            let refused = || Error::unavailable(format!("cannot connect to {address}: connection refused"));
            world.listeners.get_mut(&address).map(|accept| accept()).ok_or_else(refused)
        })?;
        let unread = peer.greeting();
        Ok(Self { wire: RefCell::new(Some(Wire { peer, unread, has_tls: false })) })
    }

    /// Switches to TLS, once, and verifies the host's name. `ca_pem`, of at most 256 KiB, replaces the server's
    /// trusted roots.
    pub fn start_tls(&self, ca_pem: Option<&str>) -> Result<()> {
        if self.wire.borrow().as_ref().is_some_and(|wire| wire.has_tls) {
            return Err(Error::unavailable("the connection already has TLS"));
        }
        let mut wire = self.wire.take().ok_or_else(closed)?;
        if ca_pem.is_some_and(|pem| pem.len() > CA_PEM_BYTES) {
            return Err(Error::bad_configuration("", format!("the CA text has more than {CA_PEM_BYTES} bytes")));
        }
        if !wire.unread.is_empty() {
            return Err(Error::unavailable("TLS failed: the other side sent plain text"));
        }
        wire.peer.start_tls(ca_pem)?;
        wire.has_tls = true;
        *self.wire.borrow_mut() = Some(wire);
        Ok(())
    }

    /// Waits for at most `limit` bytes. An empty list means that the other side has closed.
    pub fn read(&self, limit: u32) -> Result<Vec<u8>> {
        let mut slot = self.wire.borrow_mut();
        let wire = slot.as_mut().ok_or_else(closed)?;
        if wire.unread.is_empty() && !wire.peer.has_hung_up() {
            return Err(Error::unavailable("the read timed out"));
        }
        let length = wire.unread.len().min(PACKET_BYTES).min(limit as usize);
        Ok(wire.unread.drain(..length).collect())
    }

    /// Sends all of `data`.
    pub fn write(&self, data: &[u8]) -> Result<()> {
        let mut slot = self.wire.borrow_mut();
        let wire = slot.as_mut().ok_or_else(closed)?;
        let answer = wire.peer.receive(data);
        wire.unread.extend(answer);
        Ok(())
    }
}

fn closed() -> Error {
    Error::unavailable("the connection is closed")
}
