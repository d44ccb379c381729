//! The part of LDAP (RFC 4511) that a sign-in needs: StartTLS, simple bind and search, one at a time.

use mortise_sdk::tcp::Connection;
use mortise_sdk::{Error, Result};

use crate::ber::{self, Class, Element};
use crate::config::{Server, Transport};

pub const BIND: u64 = 0;
pub const BIND_DONE: u64 = 1;
const UNBIND: u64 = 2;
pub const SEARCH: u64 = 3;
pub const SEARCH_ENTRY: u64 = 4;
pub const SEARCH_DONE: u64 = 5;
pub const SEARCH_REFERENCE: u64 = 19;
pub const EXTENDED: u64 = 23;
pub const EXTENDED_DONE: u64 = 24;

const START_TLS: &str = "1.3.6.1.4.1.1466.20037";
const READ_BYTES: u32 = 16 * 1024;
/// For all replies on one connection.
const MAX_BYTES: usize = 4 * 1024 * 1024;

/// Result codes (RFC 4511 §A).
pub mod code {
    pub const SUCCESS: u32 = 0;
    pub const SIZE_LIMIT_EXCEEDED: u32 = 4;
    pub const STRONGER_AUTH_REQUIRED: u32 = 8;
    pub const CONFIDENTIALITY_REQUIRED: u32 = 13;
    pub const CONSTRAINT_VIOLATION: u32 = 19;
    pub const NO_SUCH_OBJECT: u32 = 32;
    pub const INVALID_DN_SYNTAX: u32 = 34;
    pub const INAPPROPRIATE_AUTHENTICATION: u32 = 48;
    pub const INVALID_CREDENTIALS: u32 = 49;
    pub const UNWILLING_TO_PERFORM: u32 = 53;
}

/// How an operation ended.
pub struct Status {
    pub code: u32,
    pub diagnostic: String,
}

impl Status {
    fn read(operation: &Element, kind: u64) -> Result<Self> {
        let Some([code, _, diagnostic, ..]) = ber::children(operation).filter(|_| operation.id == kind) else {
            return Err(ber::malformed());
        };
        let diagnostic = String::from_utf8_lossy(ber::content(diagnostic).unwrap_or_default());
        Ok(Self {
            code: ber::number(code).ok_or_else(ber::malformed)?,
            diagnostic: diagnostic.chars().take(200).collect(),
        })
    }

    /// The error for a code that the caller has no use for.
    pub fn failure(&self, operation: &str) -> Error {
        if matches!(self.code, code::STRONGER_AUTH_REQUIRED | code::CONFIDENTIALITY_REQUIRED) {
            return Error::bad_configuration("allow_plaintext", "cannot be used, since the directory requires TLS");
        }
        Error::unavailable(format!("the directory answered {operation} with code {}: {:?}", self.code, self.diagnostic))
    }
}

/// What a search found.
pub struct Entry {
    pub dn: String,
    values: Vec<(String, Vec<u8>)>,
}

impl Entry {
    fn read(operation: &Element) -> Option<Self> {
        let [dn, attributes] = ber::children(operation)? else { return None };
        let mut values = Vec::new();
        for attribute in ber::children(attributes)? {
            let [name, set] = ber::children(attribute)? else { return None };
            let name = str::from_utf8(ber::content(name)?).ok()?;
            for value in ber::children(set)? {
                values.push((name.to_owned(), ber::content(value)?.to_vec()));
            }
        }
        Some(Self { dn: str::from_utf8(ber::content(dn)?).ok()?.to_owned(), values })
    }

    pub fn values(&self, attribute: &str) -> Vec<&[u8]> {
        let named =
            self.values.iter().filter(|(name, value)| name.eq_ignore_ascii_case(attribute) && !value.is_empty());
        named.map(|(_, value)| value.as_slice()).collect()
    }

    pub fn texts(&self, attribute: &str) -> Vec<String> {
        self.values(attribute).into_iter().filter_map(|value| String::from_utf8(value.to_vec()).ok()).collect()
    }

    pub fn text(&self, attribute: &str) -> Option<String> {
        self.texts(attribute).into_iter().next()
    }
}

pub struct Session {
    connection: Connection,
    message_id: i8,
    unread: Vec<u8>,
    bytes_read: usize,
}

impl Session {
    /// Connects, and encrypts unless the server is a plain one. A refused StartTLS is an error, never a fallback.
    pub fn open(server: &Server<'_>, ca_pem: Option<&str>) -> Result<Self> {
        let connection = Connection::open(server.host, server.port)?;
        let mut session = Self { connection, message_id: 0, unread: Vec::new(), bytes_read: 0 };
        if server.transport == Transport::StartTls {
            session.ask_for_tls()?;
        }
        if server.transport != Transport::Plain {
            session.connection.start_tls(ca_pem)?;
        }
        Ok(session)
    }

    /// RFC 4511 §4.14.
    fn ask_for_tls(&mut self) -> Result<()> {
        self.send(ber::constructed(Class::Application, EXTENDED, vec![ber::primitive(Class::Context, 0, START_TLS)]))?;
        let status = Status::read(&self.receive()?, EXTENDED_DONE)?;
        if status.code != code::SUCCESS {
            return Err(Error::bad_configuration(
                "url",
                format!("names a server that refuses StartTLS ({})", status.code),
            ));
        }
        // Whatever came before the handshake could be anyone's, and would be taken for the next reply.
        if self.unread.is_empty() { Ok(()) } else { Err(ber::malformed()) }
    }

    /// RFC 4511 §4.2.
    pub fn bind(&mut self, dn: &str, password: &str) -> Result<Status> {
        let fields = vec![ber::integer(3), ber::octets(dn), ber::primitive(Class::Context, 0, password)];
        self.send(ber::constructed(Class::Application, BIND, fields))?;
        Status::read(&self.receive()?, BIND_DONE)
    }

    /// Searches a whole subtree (RFC 4511 §4.5). A limit of zero leaves it to the server.
    pub fn search(
        &mut self,
        base: &str,
        filter: Element,
        attributes: &[&str],
        limit: i8,
    ) -> Result<(Vec<Entry>, Status)> {
        let (whole_subtree, never_follow_aliases) = (ber::enumerated(2), ber::enumerated(0));
        let (no_time_limit, with_values) = (ber::integer(0), ber::boolean(false));
        let attributes = attributes.iter().filter(|name| !name.is_empty()).map(|name| ber::octets(*name)).collect();
        let fields = vec![
            ber::octets(base),
            whole_subtree,
            never_follow_aliases,
            ber::integer(limit),
            no_time_limit,
            with_values,
            filter,
            ber::sequence(attributes),
        ];
        self.send(ber::constructed(Class::Application, SEARCH, fields))?;

        let mut entries = Vec::new();
        loop {
            let operation = self.receive()?;
            match operation.id {
                SEARCH_ENTRY => entries.push(Entry::read(&operation).ok_or_else(ber::malformed)?),
                // Following one would hand the service account's password to a server that nobody configured.
                SEARCH_REFERENCE => {}
                _ => return Ok((entries, Status::read(&operation, SEARCH_DONE)?)),
            }
        }
    }

    fn send(&mut self, operation: Element) -> Result<()> {
        self.message_id += 1;
        self.connection.write(&ber::encode(ber::sequence(vec![ber::integer(self.message_id), operation]))?)
    }

    /// The next operation, which must answer the latest request.
    fn receive(&mut self) -> Result<Element> {
        let message = self.next_message()?;
        let Some([id, operation, ..]) = ber::children(&message) else { return Err(ber::malformed()) };
        match ber::number(id) {
            // RFC 4511 §4.4.1: a notice of disconnection.
            Some(0) => Err(Error::unavailable("the directory ended the connection")),
            Some(id) if i64::from(id) == i64::from(self.message_id) && operation.class == Class::Application => {
                Ok(operation.clone())
            }
            _ => Err(ber::malformed()),
        }
    }

    fn next_message(&mut self) -> Result<Element> {
        loop {
            if let Some((message, length)) = ber::decode(&self.unread)? {
                self.unread.drain(..length);
                return Ok(message);
            }
            let data = self.connection.read(READ_BYTES)?;
            if data.is_empty() {
                return Err(Error::unavailable("the directory closed the connection"));
            }
            self.bytes_read += data.len();
            if self.bytes_read > MAX_BYTES {
                return Err(Error::unavailable("the directory's reply is too long"));
            }
            self.unread.extend(data);
        }
    }
}

impl Drop for Session {
    /// A courtesy that keeps "connection lost" out of the directory's log (RFC 4511 §4.3), so a failure is no matter.
    fn drop(&mut self) {
        let _ = self.send(ber::primitive(Class::Application, UNBIND, ""));
    }
}
